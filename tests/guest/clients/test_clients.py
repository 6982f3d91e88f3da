# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own clients, over open-iscsi."""
import re

import pytest

from harness import clients, scsi
from harness.clients import CONFLICT, OK, UNIT_ATTENTION, Multipath, open_iscsi
from harness.lab import iqn

IDENTITIES = pytest.mark.parametrize("identity", ["nexus", "port", "host", "application"])


@pytest.mark.wire
def test_sg_persist_registers_reserves_and_fences(lab):
    lab.serve()
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b")
    assert [a.out("--register --param-sark=a"), b.out("--register-ignore --param-sark=b"),
            a.out("--reserve --param-rk=a --prout-type=5"), b.write()] == [OK] * 4
    assert b.keys() == ["0xa", "0xb"]
    assert "Write Exclusive, registrants only" in b.report("--read-reservation")
    assert "Compatible Reservation Handling(CRH): 1" in b.report("--report-capabilities")
    assert a.out("--preempt-abort --param-rk=a --param-sark=b --prout-type=5") == OK
    assert [b.write(), b.write(), a.write()] == [UNIT_ATTENTION, CONFLICT, OK]
    assert [a.out("--release --param-rk=a --prout-type=5"), b.write(),
            a.out("--clear --param-rk=a"), a.keys()] == [OK, OK, OK, []]


def port_names(disk):
    return re.findall(r"iqn\.\S+,i,0x\w{12}", disk.report("--read-full-status"))


@pytest.mark.every_kernel
def test_sg_persist_sends_the_third_party_forms(lab):
    unit = lab.serve(ports=2)
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b", port=1)
    assert b.out("--register --param-sark=b") == OK
    name, = port_names(a)
    assert [b.out("--register --param-rk=b"),
            a.out(f"--register --param-sark=a --param-alltgpt -X {name}"),
            a.out("--reserve --param-rk=a --prout-type=3"), b.write()] == [OK, OK, OK, CONFLICT]
    assert len(port_names(a)) == 4
    assert a.out("--register-move --param-rk=a --param-sark=b --relative-target-port=2 --unreg "
                 f"--param-aptpl -X {name}") == OK
    assert [b.write(), a.write(), unit["registrations"], unit["aptpl"]] == [OK, CONFLICT, "3", "1"]


def test_sg_persist_shows_who_took_reserve_6(lab):
    lab.serve()
    a, c = lab.login("a"), open_iscsi(lab, "c")
    assert a.do(scsi.RESERVE_6) == scsi.GOOD
    assert port_names(c) == [f"{a.name},i,0x{a.isid}"]


def test_sg_persist_replaces_a_lost_reservation(lab):
    unit = lab.serve()
    a = open_iscsi(lab, "a")
    assert a.out("--register --param-sark=a --param-aptpl") == OK
    assert "Replace Lost Reservation Capable(RLR_C): 1" in a.report("--report-capabilities")
    lab.machine.run(f"echo damage >{unit.state_file}; echo 1 >{unit.path}/load")
    assert [a.write(), a.out("--replace-lost --param-sark=c --prout-type=1 --param-aptpl"),
            a.write(), a.keys()] == [clients.DATA_PROTECT, OK, OK, ["0xc"]]


def test_the_kernels_ioctls_fence_and_their_state_is_kept(lab):
    lab.serve()
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b")
    type = clients.KERNELS_EA_RO
    assert [a.ioctl("register", 0, 0xA), b.ioctl("register", 0, 0xB), a.ioctl("reserve", 0xA, type),
            b.write()] == [0] * 4
    assert a.ioctl("preempt_abort", 0xA, 0xB, type) == 0
    assert [b.write(), b.write()] == [UNIT_ATTENTION, CONFLICT]
    assert b.ioctl("preempt", 0xB, 0xA, type) & 0xFF == 0x18
    assert lab.restart()["reservation"].startswith("type=6 key=0xa ")
    a = open_iscsi(lab, "a")
    assert [a.ioctl("register", 0, 0xA), a.ioctl("release", 0xA, type), a.ioctl("clear", 0xA),
            a.keys()] == [0, 0, 0, []]


@IDENTITIES
def test_fence_scsi_turns_a_host_on_and_off(lab, identity):
    def fence_scsi(disk, action, key):
        return lab.machine.run(f"fence_scsi -d {disk.device} -o {action} -k {key}").returncode

    unit = lab.serve()
    unit["identity"] = identity
    unit["group_add"] = f"two {iqn('b')}"
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b")
    # The agent keeps the local host's key in a file, so the last to be turned on can fence.
    assert [fence_scsi(b, "on", "b"), fence_scsi(a, "on", "a"), b.write()] == [0, 0, OK]
    assert fence_scsi(a, "status", "b") == 0
    again = open_iscsi(lab, "b")
    covered = identity in ("host", "application")
    assert again.write() == (OK if covered else CONFLICT)
    assert [fence_scsi(a, "off", "b"), fence_scsi(a, "status", "b")] == [0, 2]
    assert [b.write(), b.write(), a.write()] == [UNIT_ATTENTION, CONFLICT, OK]
    assert [again.write(), again.write()] == [UNIT_ATTENTION if covered else CONFLICT, CONFLICT]


@IDENTITIES
def test_mpathpersist_and_fence_mpath_work_on_two_paths(lab, identity):
    unit = lab.serve(ports=2)
    unit["identity"] = identity
    a, b = Multipath(lab), lab.raw("b")
    a.run("fence_mpath -o on -n a")
    assert b.keys() == [0xA] * (1 if identity in ("host", "application") else 2)
    assert [a.writes(), b.do(scsi.write())] == [[OK, OK], scsi.CONFLICT]
    assert b.register(0xB) == scsi.GOOD
    a.run("fence_mpath -o off -n b")
    assert [b.do(scsi.write()), b.do(scsi.write())] == [scsi.PREEMPTED, scsi.CONFLICT]

    a.run("mpathpersist --out --release --param-rk=a --prout-type=5")
    assert b.reservation() is None
    a.run("mpathpersist --out --register --param-rk=a --param-sark=0")
    assert b.keys() == []
    a.run("mpathpersist --out --register --param-sark=a")
    a.run("mpathpersist --out --reserve --param-rk=a --prout-type=5")
    assert [b.register(0xB), b.out(scsi.PREEMPT_ABORT, 0xA, scsi.WE_RO)] == [scsi.GOOD] * 2
    a.writes()
    assert a.writes() == [CONFLICT, CONFLICT]
