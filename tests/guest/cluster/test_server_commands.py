# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr cluster drain, resume, prefer, forget and status, on servers of three kernels."""
import contextlib
import json

import pytest

from harness.cluster import DATA_DISKS
from harness.lab import SIZE, Unit, iqn, serial
from harness.machine import PATIENCE, wait_for
from harness.scsi import GOOD, block, write

pytestmark = [pytest.mark.cluster, pytest.mark.kernels("6.1", "6.12", "newest")]


def status(server):
    return json.loads(server.run("lio-pr cluster status --json").stdout)


def await_findings(server, problems, warnings):
    """These servers also always warn that their module has been loaded by hand."""
    def found():
        report = status(server)
        return [sorted(row.get("code", row["problem"]) for row in report[kind]
                       if "loaded by hand" not in row["problem"]) for kind in ("problems", "warnings")]

    with contextlib.suppress(TimeoutError):
        wait_for(lambda: found() == [problems, warnings], "the findings", PATIENCE / 4)
    assert found() == [problems, warnings]


def states(server):
    unit = status(server)["units"][0]
    return [each["state"]
            for each in sorted(unit["servers"] + unit["absent_servers"], key=lambda it: it["node"])]


def refusal(server, command):
    done = server.run(f"lio-pr cluster {command}")
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr


def test_servers_are_preferred_drained_resumed_and_forgotten(lab):
    gw1, gw2, gw3 = lab.cluster.servers
    lab.export(lab.backstore(0), lab.backstore(1), rtpi=1)
    await_findings(gw1, [], [])
    assert sorted(each["ports"][0]["rtpi"] for each in status(gw2)["units"][0]["servers"]) == [1, 2, 3]
    gw1.sh("lio-pr cluster prefer disk0 GW3")
    assert states(gw2) == ["non-optimized", "non-optimized", "optimized"]
    gw3.sh("lio-pr cluster prefer disk0")

    gw2.sh("lio-pr set disk1 ports=lio")
    assert "block/disk1 cannot be drained: it has ports=lio" in refusal(gw1, "drain")
    assert states(gw3) == ["optimized"] * 3
    gw2.sh("lio-pr set disk1 ports=cluster")
    for server in gw1, gw3:
        assert "2 unit(s) are drained" in server.sh("lio-pr cluster drain")
    assert "no other server is serving it" in refusal(gw2, "drain")
    assert "gw3: group 3, standby, drained" in gw2.sh("lio-pr show disk1")
    assert "a server is drained" in gw2.sh("! lio-pr set disk1 ports=lio 2>&1")
    await_findings(gw2, [], ["drained"] * 4)

    assert "gw2 still exports" in refusal(gw1, "forget gw2")
    lab.on[1].clear()
    await_findings(gw1, ["all-drained"] * 4 + ["server-missing"] * 2, [])
    await_findings(gw2, ["all-drained"] * 4 + ["server-missing"] * 2, [])
    for server in gw1, gw3:
        assert "2 unit(s) were resumed" in server.sh("lio-pr cluster resume")
    assert states(gw3) == ["optimized", "unavailable", "optimized"]
    assert "2 unit(s) forgot node 2" in gw3.sh("lio-pr cluster forget gw2")
    assert "no unit of this server remembers node 2" in refusal(gw1, "forget 2")
    assert states(gw1) == ["optimized"] * 2
    await_findings(gw1, [], [])


def test_a_drain_waits_for_a_stuck_write_whose_host_is_named_where_it_is_held(lab):
    gw1, gw2, _ = lab.cluster.servers
    unit = lab.export(lab.slow_backstore(), ports=3)
    first, _ = lab.raw("a"), lab.raw("a", 2, 1)
    stuck = first.submit(write(0, block(1)))
    unit.on[0].wait_until_holding()
    drain = gw1.start("run", "lio-pr cluster drain")
    wait_for(lambda: "stuck in gw1" in gw2.sh("lio-pr show disk0"), "gw2 to hold the host")
    findings = json.loads(gw2.run("lio-pr check --json").stdout)["findings"]
    assert "host-held" in [row["code"] for row in findings]
    assert f'{iqn("a")}",server="gw1"}}' in gw2.sh("lio-pr metrics | grep ^lio_pr_cluster_host_held_seconds")
    assert not drain.done()
    unit.on[0].let_go()
    code, output, notices = drain.result(PATIENCE)
    assert code == 0 and b"I/O here has ended" in output and b"still has 1 command(s)" in notices
    assert [stuck.code(), unit.medium(0)] == [GOOD, block(1)]


def test_the_disks_beneath_are_compared_across_servers(lab):
    def export(each, uuid, index, lun=0):
        each.machine.once("modprobe dm-mod")
        disk = each._map("beneath", f"0 {SIZE // 512} linear {DATA_DISKS[0]} 0")
        each.machine.sh(f"dmsetup rename --noudevsync beneath --setuuid {uuid}")
        unit = each._create(Unit, "iblock_0/disk0", f"udev_path={disk}", 0, serial(index), disk, {})
        each.await_health(each.export(unit, first_lun=lun))

    for each, arguments in zip(lab.on, [("LVM-one", 0), ("LVM-two", 0, 1), ("LVM-one", 1)]):
        export(each, *arguments)
    await_findings(lab.machine, ["different-disks", "different-serials"], ["lun-differs"])


def test_serials_that_give_one_wwid_are_compared_across_servers(lab):
    for each, typed in zip(lab.on, [serial(0), serial(0), serial(0).upper()]):
        each.await_health(each.export(each.backstore(serial=typed)))
    await_findings(lab.machine, ["same-wwid"], [])
    await_findings(lab.cluster.servers[2], ["same-wwid", "single-server"], [])
