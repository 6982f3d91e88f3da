# SPDX-License-Identifier: GPL-2.0-only
"""qemu-pr-helper, which sends a virtual machine's reservation commands to the hypervisor's disk."""
import pytest

from harness import clients, scsi
from harness.clients import Multipath, open_iscsi
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, PREEMPT_ABORT, PREEMPTED, WE_RO, block, write

pytestmark = pytest.mark.debians_kernel

SOCKET = "/tmp/pr-helper.sock"
PR_IN, PR_OUT = 0x5E, 0x5F
# The helper closes the socket of whoever asks for more.
LONGEST_REPORT = 8192


class VirtualMachine(scsi.Port):
    """Like QEMU, it gives the reservation commands to the helper, and sends the others itself."""

    def __init__(self, disk):
        self.machine, self.device = disk.machine, disk.device

    def transact(self, command, lun):
        if command.cdb[0] == PR_IN:
            command = scsi.pr_in(command.cdb[1], min(command.expect, LONGEST_REPORT))
        if command.cdb[0] in (PR_IN, PR_OUT):
            answer = self.machine.call("pr_helper.send", SOCKET, self.device, command.cdb, command.out)
        else:
            answer = self.machine.call("sg.send", self.device, 0, command.cdb, command.out, command.expect)
        return scsi.Answer(*answer)


@pytest.fixture(autouse=True)
def helper(lab):
    process = lab.machine.sh(f"qemu-pr-helper --socket {SOCKET} >/dev/null 2>&1 & echo $!")
    lab.later(f"kill {process}")
    # Flags of 00010000 mean that it listens.
    wait_for(lambda: not lab.machine.run(f"grep -q ' 00010000 .* {SOCKET}' /proc/net/unix").returncode,
             "the helper")


def test_a_virtual_machine_fences_one_on_another_hypervisor(lab):
    unit = lab.serve()
    a, b = (VirtualMachine(open_iscsi(lab, host)) for host in "ab")
    a.hold(0xA, WE_RO, APTPL)
    assert [b.do(write()), b.register(0xB, APTPL), b.do(write(0, block(1)))] == [CONFLICT, GOOD, GOOD]
    assert [b.keys(), b.reservation(), unit["aptpl"]] == [[0xA, 0xB], (0xA, WE_RO), "1"]
    watcher = lab.raw("c")
    assert [b.full_status(), b.capabilities()] == [watcher.full_status(), watcher.capabilities()]
    assert a.out(scsi.RELEASE, type=scsi.WE) == "05/26/04"

    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    assert [b.out(PREEMPT_ABORT, 0xA, WE_RO), b.out(PREEMPT_ABORT, 0xA, WE_RO)] == [PREEMPTED, CONFLICT]
    assert [b.do(write(0, block(2))), b.keys(), unit.medium(0)] == [CONFLICT, [0xA], block(1)]
    assert [a.do(write(0, block(3))), unit.medium(0)] == [GOOD, block(3)]

    # The registration is the hypervisor's, so another of its machines has it too.
    neighbour = VirtualMachine(a)
    assert [neighbour.do(write()), neighbour.register(0xC), b.keys()] == [GOOD, GOOD, [0xC]]


def test_on_a_multipath_device_only_identity_host_gives_a_virtual_machine_every_path(lab):
    """Debian builds the helper without libmpathpersist, so each command takes just one path."""
    unit = lab.serve(ports=2)
    disk, b = Multipath(lab), lab.raw("b")
    a = VirtualMachine(disk)
    b.hold(0xB, WE_RO)
    assert [a.register(0xA), sorted(b.keys())] == [GOOD, [0xA, 0xB]]
    assert sorted(disk.writes()) == [clients.OK, clients.CONFLICT]

    unit["identity"] = "host"
    assert disk.writes() == [clients.OK] * 2
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), a.reservation()] == [GOOD, (0xA, WE_RO)]
    assert [b.do(write()), b.do(write()), disk.writes()] == [PREEMPTED, CONFLICT, [clients.OK] * 2]

    assert [b.register(0xB), b.out(PREEMPT_ABORT, 0xA, WE_RO)] == [GOOD, GOOD]
    disk.writes()
    assert disk.writes() == [clients.CONFLICT] * 2
