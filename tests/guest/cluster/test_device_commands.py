# SPDX-License-Identifier: GPL-2.0-only
"""The command on a state device that servers use, and migrations to one."""
import json
import time
import uuid

import pytest

from harness import builds, scsi
from harness.cluster import DATA_DISKS, STATE_DISK, STATE_LINK, STATE_SIZE
from harness.lab import SERIAL, STATE_ROOT, serial
from harness.machine import PATIENCE, wait_for
from harness.scsi import CONFLICT, GOOD, PREEMPT_ABORT, WE_RO, write
from harness.state_device import StateDevice

pytestmark = pytest.mark.cluster

SPARE = DATA_DISKS[1]
MODULES = "/lib/modules/$(uname -r)/extra"


def report(server, command):
    return json.loads(server.run(f"lio-pr {command} --json").stdout)


def refusal(server, command):
    done = server.run(f"lio-pr {command}")
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr


def fence_c(each, index=0):
    unit = each.await_health(each.serve(index=index))
    a, c = each.raw("a"), each.raw("c")
    a.hold(0xA, WE_RO)
    assert [c.register(0xC), a.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD, GOOD]
    return unit


def keeps_c_out(each):
    each.await_health(each.serve())
    c = each.raw("c")
    assert [c.do(write()), c.keys(), each.raw("a").do(write())] == [CONFLICT, [0xA], GOOD]


def test_status_check_and_metrics_show_the_device_and_outlast_its_hanging(lab):
    first, server = lab.on[0], lab.machine
    first.map_state()
    fence_c(first)
    status = report(server, "cluster status")
    assert len(status["problems"]) == 1 and 0 < status["device"]["used"] < status["device"]["capacity"]
    assert [status["device"][field] for field in ("path", "uuid", "size")] == [
        STATE_LINK, str(uuid.UUID(bytes=lab.cluster.device.uuid)), STATE_SIZE]
    assert f"lio_pr_state_device_used_bytes {status['device']['used']}\n" in server.sh("lio-pr metrics")
    assert [row["code"] for row in report(server, "check")["findings"] if row["severity"] == "critical"] == [
        "single-server"]

    server.sh("dmsetup suspend --nolockfs --noudevsync state")
    try:
        for command, words in [("cluster status", "the state device does not answer"),
                               ("check", "the state device does not answer"),
                               ("metrics", 'lio_pr_state_device_usable{path="/dev/state",uuid=""} 0')]:
            start = time.monotonic()
            assert words in server.run(f"lio-pr {command}").stdout
            assert time.monotonic() - start < PATIENCE / 2
    finally:
        server.sh("dmsetup resume --noudevsync state")
    assert [row["code"] for row in report(server, "cluster status")["problems"]] == ["single-server"]


def test_a_unit_can_be_inspected_exported_forgotten_and_imported_on_any_server(lab):
    first, second = lab.on[:2]
    fence_c(first)
    exported = first.machine.sh("lio-pr export disk0")
    inspected = report(second.machine, f"inspect {STATE_DISK} {SERIAL}")
    assert [row["key"] for row in inspected["registrations"]] == ["0xa"]
    [row] = report(second.machine, "unused")
    assert (row["serial"], row["keys"]) == (SERIAL, 1) and "server 1 has it" in row["kept_because"]
    assert "server 1 has it" in refusal(second.machine, f"forget {SERIAL} --yes")
    assert "a server has this unit" in refusal(second.machine, f"forget {SERIAL} --force --yes")

    first.clear()
    second.machine.sh(f"lio-pr forget {SERIAL} --yes")
    assert report(first.machine, f"inspect {STATE_DISK}")["units"] == []
    second.await_health(second.serve())
    assert second.raw("c").keys() == []
    second.machine.sh("lio-pr import disk0 -", exported.encode())
    keeps_c_out(first)


def test_init_refuses_a_disk_that_is_in_use_anywhere_or_has_a_signature(lab):
    first, second = lab.on[:2]
    unit = fence_c(first)
    assert "is in use" in refusal(first.machine, f"cluster init {STATE_DISK} --force")
    assert "server 1 has the unit" in refusal(second.machine, f"cluster init {STATE_DISK} --force")
    assert "backstore block/disk0" in refusal(first.machine, f"cluster init {unit.file} --force")
    second.machine.sh(f"mkfs.ext4 -q {SPARE} && mkdir /tmp/spare && mount {SPARE} /tmp/spare")
    assert "is in use" in refusal(second.machine, f"cluster init {SPARE} --force")
    second.machine.sh("umount /tmp/spare")
    assert "ext4" in refusal(second.machine, f"cluster init {SPARE}")
    second.machine.sh(f"lio-pr cluster init {SPARE} --force && ! blkid -p {SPARE}")
    assert StateDevice(lab.cluster.disks[2]).entries() == {}
    assert second.await_health(second.serve()) and second.raw("c").do(write()) == CONFLICT


def stays_closed(each, **options):
    each.machine.unload()
    each.machine.load(**options)
    unit, c = each.serve(), each.raw("c")
    wait_for(lambda: unit["health"] == "unavailable" and
             "waiting to join" not in unit["diagnosis"], "the cause", PATIENCE / 4)
    assert {c.do(command)[:5] for command in (write(), scsi.pr_in(0))} == {"02/04"}
    diagnosis = unit["diagnosis"]
    each.clear()
    return diagnosis


def no_release_serves_the_directory(each):
    """Returns this release's diagnoses without cluster=1, and with it."""
    each.machine.receive_modules(builds.released(each.machine.kernel, builds.EARLIER_RELEASES[-1]), "/tmp")
    return [stays_closed(each, cluster=cluster, directory=directory, parameters="")
            for directory in ("/tmp", "/payload") for cluster in (False, True)][2:]


def join(each):
    """With the modules installed, as join needs them to be in order to reload them."""
    each.later(f"rm -r {MODULES} /etc/modprobe.d/lio-pr-cluster.conf && depmod")
    each.machine.sh(f"mkdir {MODULES} && cp /payload/lio_pr*.ko {MODULES} && depmod && "
                    f"lio-pr cluster join {SPARE}")


@pytest.mark.kernels("6.12", "6.12", "6.12")
def test_a_single_servers_saved_table_moves_to_a_device(lab):
    first, second = lab.on[:2]
    first.later(f"rm -rf {STATE_ROOT}")
    first.reload(cluster=False)
    fence_c(first)
    assert "lio-pr save" in refusal(first.machine, f"cluster migrate {SPARE}")
    first.machine.sh("lio-pr save disk0")
    first.clear()
    first.machine.sh(f"lio-pr cluster migrate {SPARE}")
    single, shared = no_release_serves_the_directory(first)
    assert "is a cluster's" in single and "has been migrated" in shared

    join(first)
    keeps_c_out(first)
    assert "nothing was copied" in first.machine.sh(f"lio-pr cluster migrate {SPARE} && "
                                                    f"lio-pr cluster join {SPARE}")
    status = report(first.machine, "cluster status")
    assert [row["code"] for row in status["problems"] + status["warnings"]] == ["single-server"]
    second.link_state(SPARE)
    second.await_health(second.serve())
    assert second.raw("c").do(write()) == CONFLICT


@pytest.mark.gfs2
@pytest.mark.kernels("6.12", "6.12", "6.12")
def test_a_cluster_moves_from_gfs2_to_a_device(lab):
    first, second, third = lab.on
    first.later(f"rm {STATE_ROOT}/.migrated && touch {STATE_ROOT}/.cluster")
    for each in lab.on:
        each.reload()
    fence_c(first)
    third.await_health(third.serve())
    third.await_health(third.backstore(1, kind="ramdisk"))
    first.clear()
    assert "server 3 has shared units" in refusal(first.machine, f"cluster migrate {SPARE} --force")
    third.clear()
    wait_for(lambda: "dlm:ls:lio_pr" not in first.machine.sh("corosync-cpgtool"), "the lockspace to end")
    assert "2 unit(s) have moved" in first.machine.sh(f"lio-pr cluster migrate {SPARE}")
    single, shared = no_release_serves_the_directory(third)
    assert "has been migrated" in single and "no .cluster file" in shared

    spare = StateDevice(lab.cluster.disks[2])
    assert {name for name, _ in spare.entries()} == {SERIAL, serial(1)}
    assert b"/3 3 claimed" in spare.head(SERIAL, "ports").text
    join(first)
    keeps_c_out(first)
    second.machine.unload()
    second.machine.load(parameters=f"state_device={SPARE}")
    second.await_health(second.serve())
    assert second.raw("c").do(write()) == CONFLICT
