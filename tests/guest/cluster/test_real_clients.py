# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own clients, on a host with a path through each of three servers."""
import pytest

from harness import clients, scsi
from harness.clients import CONFLICT, OK, Multipath
from harness.scsi import GOOD, PREEMPTED, write

pytestmark = [pytest.mark.cluster, pytest.mark.kernels("6.1", "6.12", "newest")]


@pytest.fixture
def hosts(lab, host):
    """a's multipath device, and b's sessions."""
    lab.serve(acls="ab")
    return Multipath(host, 3), [each.raw("b") for each in lab.on]


def register(b):
    assert [port.register(0xB) for port in b] == [GOOD] * 3


def is_fenced(b):
    return [(port.do(write()), port.do(write())) for port in b] == [(PREEMPTED, scsi.CONFLICT)] * 3


def test_fence_scsi_and_fence_mpath_fence_a_host_on_every_server(hosts):
    a, b = hosts
    for agent, option in ("fence_scsi", "-k"), ("fence_mpath", "-n"):
        def status(action, key):
            return a.machine.run(f"{agent} -d {a.device} -o {action} {option} {key}").returncode

        assert [status("on", "a"), b[0].keys(), a.writes()] == [0, [0xA] * 3, [OK] * 3]
        register(b)
        assert [status("status", "b"), status("off", "b"), status("status", "b")] == [0, 0, 2]
        assert is_fenced(b) and a.writes() == [OK] * 3
        assert [a.out("--clear --param-rk=a"), b[0].keys()] == [OK, []]
        a.writes()


def test_mpathpersist_has_every_answer_within_its_timeout(hosts):
    a, b = hosts
    for _ in range(3):
        a.run("mpathpersist --out --register --param-sark=a")
        a.run("mpathpersist --out --reserve --param-rk=a --prout-type=5")
        register(b)
        assert "6 registered reservation keys" in a.run("mpathpersist --in --read-keys")
        a.run("mpathpersist --out --preempt-abort --param-rk=a --param-sark=b --prout-type=5")
        assert is_fenced(b)
        a.run("mpathpersist --out --release --param-rk=a --prout-type=5")
        assert b[1].reservation() is None
        a.run("mpathpersist --out --register --param-rk=a --param-sark=0")
        assert b[2].keys() == []
    assert a.machine.sh("cat /sys/block/sd*/device/iotmo_cnt").split() == ["0x0"] * 3


def test_the_kernels_ioctls_fence_through_dm_multipath(hosts):
    (a, b), type = hosts, clients.KERNELS_EA_RO
    assert [a.ioctl("register", 0, 0xA), a.ioctl("reserve", 0xA, type), b[0].keys()] == [0, 0, [0xA] * 3]
    register(b)
    assert a.ioctl("preempt_abort", 0xA, 0xB, type) == 0
    assert is_fenced(b) and a.writes() == [OK] * 3
    # It goes down every path, and the later ones meet the unit attention that the first has caused.
    a.ioctl("release", 0xA, type)
    assert b[1].reservation() is None
    a.writes()
    assert [a.ioctl("release", 0xA, type), a.ioctl("clear", 0xA), b[2].keys()] == [0, 0, []]
    b[2].hold(0xB, scsi.WE)
    a.writes()
    assert a.writes() == [CONFLICT] * 3


def test_libiscsis_reservation_suites_pass_with_each_session_on_the_next_server(lab, host):
    unit = lab.serve()
    host.machine.call("forward.start", list(map(host.portal, range(3))))
    for suite in clients.LIBISCSI_SUITES:
        clients.pass_libiscsi_suite(host.machine, suite, "127.0.0.1")
    assert sum(each["counters/changes"] != "0" for each in unit.on) > 1


def test_libiscsis_multipath_suite_passes_with_its_two_paths_on_different_servers(lab, host):
    lab.serve()
    for pair in (0, 1), (1, 2):
        # Its COMPARE AND WRITE test expects zeros in one block more than it clears.
        lab.cluster.wipe_data()
        clients.pass_libiscsi_suite(host.machine, "MultipathIO", *map(host.portal, pair))
