# SPDX-License-Identifier: GPL-2.0-only
"""One memory budget for all units."""
import json

import pytest

from harness import scsi
from harness.scsi import APTPL, GOOD, NO_ROOM

ROOT, LIMIT = "/sys/kernel/config/lio_pr", "/sys/module/lio_pr/parameters/memory_limit"


def memory(lab, which):
    return int(lab.machine.read(f"{ROOT}/memory_{which}"))


def test_the_budget_is_an_eighth_of_ram_unless_it_is_set(lab):
    total = int(lab.machine.read("/proc/meminfo").split()[1]) * 1024
    assert [memory(lab, "limit"), memory(lab, "used")] == [total // 4096 // 8 * 4096, 0]
    lab.unload()
    lab.load("memory_limit=3M")
    lab.later("rmmod lio_pr")
    assert memory(lab, "limit") == 3 << 20
    for text, limit in ("2g", 2 << 30), ("64MiB\r\n", 64 << 20), ("0x1000", 4096), ("5KB", 5120):
        lab.machine.write(LIMIT, text)
        assert memory(lab, "limit") == limit
    for text in "lots", "-1", "1.5G", "3 M":
        with pytest.raises(OSError):
            lab.machine.write(LIMIT, text)
    assert "memory_limit is a number of bytes" in lab.log()[-1]


def test_past_the_budget_no_unit_takes_other_ports_but_hosts_go_on(lab):
    lab.later("rmmod lio_pr")
    lab.machine.write(LIMIT, "256K")
    lab.export(lab.backstore(0), lab.backstore(1))
    a, b = lab.logins("ab")
    for key in range(1, 3000):
        code = a.register(key, APTPL, [scsi.sas_id(key << 8 | number) for number in range(100)])
        if code != GOOD:
            break
        assert a.register(0, APTPL) == GOOD
    lab.machine.write(LIMIT, memory(lab, "used"))
    assert code == NO_ROOM and 230 << 10 < memory(lab, "used") <= 256 << 10
    assert [b.register(0xB, ids=[scsi.sas_id(1)], lun=1), b.register(0xB, lun=1)] == [NO_ROOM, GOOD]
    assert json.loads(lab.machine.sh("lio-pr show disk1 --json"))["memory"] == {
        which: memory(lab, which) for which in ("used", "limit")}

    count = a.count()
    lab.machine.write(LIMIT, "128K")
    lab.restart()
    a = lab.login("a")
    assert [a.count(), a.register(0xA, APTPL), a.out(scsi.CLEAR), a.register(0xA, ids=[scsi.sas_id(1)])] == [
        count, GOOD, GOOD, GOOD]
