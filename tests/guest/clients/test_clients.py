# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own clients, over open-iscsi."""
import re
import struct

import pytest

from harness import clients, scsi
from harness.clients import CONFLICT, OK, UNIT_ATTENTION, open_iscsi
from harness.lab import iqn
from harness.machine import wait_for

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
    def ioctl(disk, number, layout, *fields):
        argument = struct.pack(layout, *fields)
        return lab.machine.call("ioctl", disk.device, 0x400070C8 + number | len(argument) << 16,
                                argument)

    lab.serve()
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b")
    register, reserve, release, preempt, preempt_abort, clear = range(6)
    exclusive_registrants_only = 4
    assert [ioctl(a, register, "QQII", 0, 0xA, 0, 0), ioctl(b, register, "QQII", 0, 0xB, 0, 0),
            ioctl(a, reserve, "QII", 0xA, exclusive_registrants_only, 0), b.write()] == [0] * 4
    assert ioctl(a, preempt_abort, "QQII", 0xA, 0xB, exclusive_registrants_only, 0) == 0
    assert [b.write(), b.write()] == [UNIT_ATTENTION, CONFLICT]
    assert ioctl(b, preempt, "QQII", 0xB, 0xA, exclusive_registrants_only, 0) & 0xFF == 0x18
    assert lab.restart()["reservation"].startswith("type=6 key=0xa ")
    a = open_iscsi(lab, "a")
    assert [ioctl(a, register, "QQII", 0, 0xA, 0, 0),
            ioctl(a, release, "QII", 0xA, exclusive_registrants_only, 0),
            ioctl(a, clear, "QII", 0xA, 0, 0), a.keys()] == [0, 0, 0, []]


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


class Multipath:
    """Host a's two paths as one device, under a running multipathd."""

    def __init__(self, lab):
        self.machine = machine = lab.machine
        machine.write("/etc/multipath.conf", "defaults {\nreservation_key 0xa\n"
                      "find_multipaths no\nuser_friendly_names yes\n}\n")
        self.paths = [open_iscsi(lab, "a", port) for port in (0, 1)]
        lab.sessions.append(self)
        machine.sh("modprobe -a dm-multipath dm-service-time && "
                   "/lib/systemd/systemd-udevd --daemon >/dev/null 2>&1 && "
                   f"udevadm trigger --settle {' '.join(path.device for path in self.paths)} && "
                   "multipathd >/dev/null 2>&1")
        wait_for(lambda: machine.run("multipathd show paths").stdout.count("active") == 2 and
                 machine.call("entries", "/dev/mapper", "mpath"), "the multipath device")
        self.device = "/dev/mapper/" + machine.call("entries", "/dev/mapper", "mpath")[0]

    def drop(self):
        self.machine.run("multipathd shutdown; udevadm settle; multipath -F; udevadm control --exit")
        wait_for(lambda: self.machine.run("pgrep -r DRS -x multipathd").returncode, "its end")

    def run(self, command):
        return self.machine.sh(f"{command} -d {self.device}")

    def writes(self):
        return [path.write() for path in self.paths]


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
