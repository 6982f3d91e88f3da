# SPDX-License-Identifier: GPL-2.0-only
"""No acknowledged data stays in one server's memory, whatever the backend and the command."""
import mmap
import os
import struct

import pytest

from harness import scsi
from harness.lab import SIZE, STATE_ROOT
from harness.scsi import GOOD, block, read, write

pytestmark = pytest.mark.cluster

UNSUPPORTED = "05/20/00"


def write_same_16(lba, blocks, data, unmap=False):
    return scsi.Command(struct.pack(">BBQI2x", 0x93, unmap << 3, lba, blocks), data)


def write_and_verify(lba, data):
    return scsi.Command(struct.pack(">BxIxHx", 0x2E, lba, 1), data)


def writes(port):
    """For each kind of write, a function of its block address and its data."""
    def copy(lba, data):
        assert port.do(write(lba + 100, data[:-1] + b"s")) == GOOD
        return scsi.extended_copy(port.designator(), lba + 100, port.designator(), lba)

    return {"write": write, "verify": write_and_verify, "same": scsi.write_same, "copy": copy,
            "same-16": lambda lba, data: write_same_16(lba, 1, data),
            "compare": lambda lba, data: scsi.compare_and_write(lba, block(0), data)}


def copies_on(disk, data):
    with open(disk, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as image:
        first = image.find(data)
        return 0 if first < 0 else 1 + (image.find(data, first + 1) >= 0)


@pytest.mark.parametrize("kind, refused", [
    ("block", ()), pytest.param("direct", (), marks=pytest.mark.quick),
    *(pytest.param(*case, marks=pytest.mark.gfs2) for case in [
        ("file-direct", ()), ("file-write-through", ()), ("file-write-back", ("same", "same-16"))])])
def test_each_kind_of_write_is_on_the_disk_when_it_is_answered(lab, kind, refused):
    in_file = kind.startswith("file")
    if in_file:
        lab.machine.sh(f"dd if=/dev/zero of={STATE_ROOT}/disk0 bs=1M count={SIZE >> 20} conv=fsync")
    unit = lab.serve(kind=kind, emulate_tpu=1, emulate_tpws=1)
    a, b = lab.raw("a"), lab.raw("b")
    for lba, (name, command) in enumerate(writes(b).items(), 8):
        data = os.urandom(scsi.BLOCK)
        code = b.do(command(lba, data))
        stored = copies_on(lab.cluster.disks[0] if in_file else unit.disk, data[:-1])
        assert (name, code, stored) == ((name, UNSUPPORTED, 0) if name in refused else
                                        (name, GOOD, 2 if name == "copy" else 1))
    for command in scsi.unmap(8, 8), write_same_16(8, 8, block(0), unmap=True):
        assert a.do(write(8, block(0xA))) == GOOD
        assert [b.do(command), a.fetch(read(8))] == (
            [UNSUPPORTED, block(0xA)] if in_file else [GOOD, block(0)])


def test_write_same_leaves_a_neighbouring_block_as_another_server_wrote_it(lab):
    unit = lab.serve(kind="direct")
    a, b = lab.raw("a"), lab.raw("b")
    assert [b.do(scsi.write_same(0, block(0xB))), a.do(write(1, block(0xA))),
            b.do(write_same_16(2, 1000, block(0xB)))] == [GOOD] * 3
    lab.on[1].machine.sh(f"blockdev --flushbufs {unit.file}")
    assert unit.medium(0, 1003) == block(0xB) + block(0xA) + block(0xB) * 1000 + block(0)
