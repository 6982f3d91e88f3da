# SPDX-License-Identifier: GPL-2.0-only
"""WRITE ATOMIC(16), which newer kernels serve on a disk that has it."""
import struct

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.lab import LIO, Unit, serial
from harness.machine import wait_for
from harness.scsi import ABORTED, CONFLICT, GOOD, PREEMPT_ABORT, PREEMPTED, WE_RO, block, pr_out, read

pytestmark = pytest.mark.every_kernel
DRIVER = "/sys/bus/pseudo/drivers/scsi_debug"


def atomic(fill):
    return scsi.Command(struct.pack(">BxQ2xH2x", 0x9C, 0, 8), block(fill) * 8)


def atomic_disk(lab):
    lab.machine.sh("modprobe -a sd_mod && modprobe scsi_debug atomic_wr=1 dev_size_mb=8 delay=0")
    lab.later("rmmod scsi_debug")
    disk = wait_for(lambda: lab.machine.call("find_disk", f"{DRIVER}/adapter*/host*/target*/*:0"), "the disk")
    lab.machine.call("make_backstore", "iblock_0/disk0", f"udev_path=/dev/{disk}", serial(0), {})
    return Unit(lab.machine, "iblock_0/disk0", serial(0), f"/dev/{disk}"), disk


def test_write_atomic_is_gated_and_fenced_like_any_write(lab):
    served = lab.machine.kernel == "newest"
    unit, disk = atomic_disk(lab) if served else (lab.backstore(), None)
    assert served == bool(lab.machine.call("entries", f"{LIO}/core/{unit.name}/attrib", "atomic_max_len"))
    lab.export(unit, acls="ab")
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO)
    assert [a.do(atomic(0xA)), b.do(atomic(0xB))] == [GOOD if served else "05/20/00", CONFLICT]
    if not served:
        return

    assert b.register(0xB) == GOOD
    pending = b.submit(atomic(0xC), withhold=True)
    wait_for(lambda: not lab.machine.run(f"echo 1000 >{DRIVER}/delay").returncode, "an idle disk")
    running = b.submit(atomic(0xB))
    wait_for(lambda: lab.machine.read(f"/sys/block/{disk}/inflight").split()[1] == "1", "the write")
    fence = a.submit(pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO))
    assert still_waiting(fence) and "commands=1" in unit["fences"]
    assert [fence.code(), running.code()] == [GOOD, GOOD]
    wait_for(lambda: not lab.machine.run(f"echo 0 >{DRIVER}/delay").returncode, "an idle disk")
    pending.send_data()
    assert [pending.code(), b.do(atomic(0xC)), b.do(atomic(0xC))] == [ABORTED, PREEMPTED, CONFLICT]
    assert a.fetch(read(0, 8)) == block(0xB) * 8
