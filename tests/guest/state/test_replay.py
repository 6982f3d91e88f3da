# SPDX-License-Identifier: GPL-2.0-only
"""Real power cuts: dm-log-writes records what has been flushed, and the log is replayed to each flush."""
import struct

import pytest

from harness import scsi
from harness.lab import STATE_ROOT
from harness.scsi import APTPL, GOOD

SIZE = 32 << 20
MAKE = {"ext4": "mke2fs -q -t ext4 -b 4096 -E nodiscard,lazy_journal_init=0,lazy_itable_init=0",
        "xfs": "modprobe xfs && mkfs.xfs -q -K --unsupported"}
FLUSH, FUA, DISCARD, MARK = 1, 2, 4, 8


def entries(log):
    """Yields the offset, the flags, and the data or the mark."""
    count, sector = struct.unpack_from("<16xQI", log)
    at = sector
    for _ in range(count):
        start, sectors, flags, length = struct.unpack_from("<4Q", log, at)
        size = 0 if flags & DISCARD else sectors * sector
        yield start * sector, flags, log[at + 32:][:length] if flags & MARK else log[at + sector:][:size]
        at += sector + size


def record(lab, file_system):
    """Returns the log, and the keys after each change. A mark follows each GOOD."""
    machine = lab.machine
    machine.once("modprobe -a loop dm-log-writes")
    disk, log = machine.sh(f"cd /tmp && truncate -s {SIZE} disk log && "
                           f"{MAKE[file_system]} disk >/dev/null && "
                           "cp disk replayed && losetup -f --show disk && losetup -f --show log").split()
    machine.sh(f"dmsetup create --noudevsync logged --table '0 {SIZE // 512} log-writes {disk} {log}' && "
               f"dmsetup mknodes logged && mkdir -p {STATE_ROOT} && mount /dev/mapper/logged {STATE_ROOT}")
    lab.serve()
    a, tables = lab.raw("a"), [[]]
    # The lists fill the log: the first is followed by a compaction, and the second finds no room.
    for key, listed in enumerate([0, 0, 0, 390, 0, 0, 600, 0], 1):
        ids = [scsi.sas_id(key << 16 | number) for number in range(listed)]
        for arguments in [(0, APTPL), (key, APTPL, ids)] if ids else [(key, APTPL)]:
            assert a.register(*arguments) == GOOD
            machine.sh(f"dmsetup message logged 0 mark {len(tables)}")
            tables.append(a.keys())
    lab.clear()
    machine.sh(f"umount {STATE_ROOT} && dmsetup remove --noudevsync --retry logged && "
               f"losetup -d {disk} {log}")
    return machine.call("read", "/tmp/log", 0, 8 << 20), tables


def keys_after_power_on(lab):
    # mount -o loop keeps the device open for writing, which the debug kernel does not allow.
    loop = lab.machine.sh("cp /tmp/replayed /tmp/mounted && losetup -f --show /tmp/mounted").strip()
    lab.machine.sh(f"mount {loop} {STATE_ROOT}")
    lab.serve()
    keys = lab.raw("c").keys()
    lab.clear()
    lab.machine.sh(f"umount {STATE_ROOT} && losetup -d {loop}")
    return keys


@pytest.mark.parametrize("file_system", ["ext4", pytest.param("xfs", marks=pytest.mark.debians_kernel)])
def test_at_each_flush_the_disk_has_the_acknowledged_state_or_the_next(lab, file_system):
    log, tables = record(lab, file_system)
    acknowledged, found, cuts, written = 0, [], 0, False
    for offset, flags, data in entries(log):
        if flags & MARK:
            acknowledged += data.isdigit()
        elif data:
            lab.machine.call("write_at", "/tmp/replayed", offset, data)
            written = True
        if written and flags & (FLUSH | FUA | MARK):
            found, cuts, written = keys_after_power_on(lab), cuts + 1, False
        assert found in tables[acknowledged:acknowledged + 2], (cuts, acknowledged)
    assert [acknowledged, found] == [len(tables) - 1, tables[-1]] and cuts > acknowledged
    print(f"{file_system}: {cuts} cuts in {acknowledged} changes")
