# SPDX-License-Identifier: GPL-2.0-only
"""Each mistake of set-up closes the unit and is named, and the unit opens when it is mended."""
import json

import pytest

from harness import scsi
from harness.lab import SERIAL, STATE_ROOT, TARGET
from harness.machine import PATIENCE, wait_for
from harness.scsi import CONFLICT, GOOD, WE, write

pytestmark = pytest.mark.cluster


@pytest.fixture
def third(lab):
    """Host a holds the unit through the first server. The others do not have it yet."""
    first = lab.on[0]
    first.await_health(first.serve())
    first.raw("a").hold(0xA, WE)
    return lab.on[2]


def problems(server):
    done = server.run("lio-pr cluster status --json")
    found = json.loads(done.stdout)["problems"]
    assert done.returncode == bool(found) and all(each["remedy"] for each in found)
    return " ".join(f"{each['problem']}: {each['remedy']}" for each in found)


def is_closed_because(third, port, words):
    wait_for(lambda: words in problems(third.machine), f"'{words}' among the problems", PATIENCE / 3)
    assert {port.do(command)[:5] for command in (write(), scsi.pr_in(0))} == {"02/04"}


def opens(port):
    codes = []
    wait_for(lambda: codes.append(port.do(write())) or codes[-1] == CONFLICT, "the unit to open",
             PATIENCE / 2)
    assert GOOD not in codes and port.reservation() == (0xA, WE)


@pytest.mark.quick
def test_status_shows_members_ports_and_no_problem(lab):
    lab.serve()
    status = json.loads(lab.machine.sh("lio-pr cluster status --json"))
    assert [status[field] for field in ("quorate", "fencing", "problems")] == [True, True, []]
    assert "lio_pr_cluster_members 3\n" in lab.machine.sh("lio-pr metrics")
    assert [member["node"] for member in status["members"]] == [1, 2, 3]
    assert sorted((server["name"], port["name"], port["standing"])
                  for server in status["units"][0]["servers"] for port in server["ports"]) == [
        (f"gw{node}", f"iscsi/{TARGET}/{node}", "claimed") for node in (1, 2, 3)]


def test_check_finds_the_paths_of_every_server_registered(lab):
    lab.serve()
    for host, key in zip("abc", (0xA, 0xB, 0xC)):
        assert lab.raw(host).register(key) == GOOD
    findings = json.loads(lab.machine.run("lio-pr check --json").stdout)["findings"]
    assert [each for each in findings if each["code"] == "unregistered-path"] == []


def test_state_that_another_server_uses_is_not_forgotten(third):
    assert third.machine.run(f"lio-pr forget {SERIAL} --yes").returncode == 1
    third.serve()
    opens(third.raw("c"))


@pytest.mark.gfs2
def test_the_shared_file_system_is_not_mounted(third):
    third.machine.unmount()
    third.serve()
    c = third.raw("c")
    assert third.machine.run("lio-pr cluster init").returncode == 1
    is_closed_because(third, c, "mount the shared file system")
    third.machine.mount()
    opens(c)


@pytest.mark.gfs2
@pytest.mark.parametrize("has_a_copy", [False, True], ids=["empty", "copy"])
def test_the_directory_is_another(third, has_a_copy):
    third.machine.sh(f"cp -a {STATE_ROOT}/{SERIAL} /tmp && rm /tmp/{SERIAL}/server-* && "
                     f"mount -t tmpfs other {STATE_ROOT} && lio-pr cluster init --force" +
                     f" && cp -a /tmp/{SERIAL} {STATE_ROOT}" * has_a_copy)
    third.serve()
    c = third.raw("c")
    is_closed_because(third, c, "mount the same file system on all")
    third.machine.sh(f"umount {STATE_ROOT}")
    opens(c)


@pytest.mark.gfs2
def test_the_module_has_no_cluster_parameter(third):
    third.machine.unload()
    third.machine.load(cluster=False)
    third.serve()
    is_closed_because(third, third.raw("c"), "cluster=1")
    third.clear()
    third.machine.unload()
    third.machine.load()


def test_dlm_controld_is_not_running_or_does_not_fence(third):
    server = third.machine
    server.unmount()
    server.stop("dlm")
    third.serve()
    c = third.raw("c")
    is_closed_because(third, c, "dlm_controld is not running")
    third.clear()
    server.start_dlm(fencing=False)
    assert "enable_fencing" in problems(server)
    findings = json.loads(server.run("lio-pr check --json").stdout)["findings"]
    assert ["critical"] == [each["severity"] for each in findings if "enable_fencing" in each["remedy"]]
    server.stop("dlm")
    third.serve()
    c = third.raw("c")
    server.start_dlm()
    server.mount()
    opens(c)


def test_a_peer_speaks_another_protocol(lab, third):
    lab.cluster.device.edit_text(SERIAL, "server-1", b"server 1 ", b"server 2 ")
    third.serve()
    c = third.raw("c")
    is_closed_because(third, c, "upgrade the older one")
    lab.cluster.device.edit_text(SERIAL, "server-1", b"server 2 ", b"server 1 ")
    opens(c)


def test_two_servers_enable_one_port(lab, third):
    third.serve(tag=1)
    twin = third.raw("a")
    is_closed_because(third, twin, f"iscsi/{TARGET}/1")
    assert json.loads(third.machine.sh("lio-pr why disk0 --json"))["refused_ports"] == [
        {"target_port": f"iscsi/{TARGET}/1", "server": "gw3"}]
    assert lab.on[0].sessions[0].do(write()) == GOOD
    lab.machine.write(f"{lab.on[0].tpgs[0]}/enable", 0)
    wait_for(lambda: twin.do(write()) == GOOD, "the port to move", PATIENCE / 4)


@pytest.mark.parametrize("kind", ["fileio", "ramdisk"])
def test_a_backend_has_a_cache_of_its_own(lab, third, kind):
    third.serve(kind=kind)
    c = third.raw("c")
    is_closed_because(third, c, "use a block backstore")
    lab.on[0].clear()
    opens(c)
    lab.on[1].serve()
    is_closed_because(lab.on[1], lab.on[1].raw("b"), "give it a block backstore")


def test_fileio_with_direct_io_is_shared(third):
    third.serve(kind="direct")
    opens(third.raw("c"))


@pytest.mark.gfs2
def test_a_single_servers_unit_becomes_a_clusters_with_its_reservation(lab):
    first, server = lab.on[0], lab.machine
    server.sh(f"rm {STATE_ROOT}/.cluster")
    server.unload()
    server.load(cluster=False)
    first.serve()
    first.raw("a").hold(0xA, WE)
    server.sh("lio-pr cluster init")
    first.clear()
    server.unload()
    server.load()
    lab.serve()
    opens(lab.raw("c"))
    assert lab.raw("a").do(write()) == GOOD
