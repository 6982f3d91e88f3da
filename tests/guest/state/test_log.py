# SPDX-License-Identifier: GPL-2.0-only
"""What a change costs at the disk, and state that repairs itself."""
import re

import pytest

from harness import scsi
from harness.lab import STATE_ROOT
from harness.machine import PATIENCE, wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, REGISTER, SAVE_FAILED, WE, pr_out, write


@pytest.mark.every_kernel
def test_a_change_takes_one_flush(lab):
    lab.mount_disk(STATE_ROOT, fresh=True)
    unit = lab.serve()
    a = lab.raw("a")
    a.hold(0xA, WE, APTPL)
    costs = []
    for key in range(1, 301):
        before = lab.flushes()
        assert a.register(key, APTPL) == GOOD
        costs.append(lab.flushes() - before)
    # The rest are compactions, and the file system's own journal.
    assert [min(costs), sorted(costs)[270]] == [1, 1] and sum(costs) <= 1.2 * len(costs)
    assert int(unit["counters/saves"]) > 302


def queue_behind(lab, function, commands):
    """Submits the commands once the unit's writer is stuck in that function."""
    lab.wait_until_stuck_in(function)
    tasks = []
    for port, command in commands:
        tasks.append(port.submit(command))
        port.ping()
    return tasks


def paths(lab):
    unit = lab.serve()
    ports = [lab.raw("a", isid) for isid in range(1, 18)]
    assert {port.do(scsi.TEST_UNIT_READY) for port in ports} == {GOOD}
    ports[0].hold(0xA, WE, APTPL)
    unit.settle()
    return unit, ports[0], ports[1:]


def test_registrations_behind_a_save_share_the_next_and_keep_their_own_results(lab):
    lab.state_disk()
    unit, first, ports = paths(lab)
    commands = [(port, pr_out(REGISTER, 9 * (number % 4 == 3), 0x100 + number, flags=APTPL))
                for number, port in enumerate(ports)]
    # Each of these is decided on top of a change that is not yet published.
    commands += [(ports[0], pr_out(REGISTER, 0, 0xF, flags=APTPL)),
                 (ports[1], pr_out(REGISTER, 0x101, 0xE, flags=APTPL)),
                 (ports[2], pr_out(REGISTER, 0x102, 0, flags=APTPL))]
    saves = int(unit["counters/saves"])
    lab.machine.sh("dmsetup suspend --nolockfs state")
    tasks = [first.submit(pr_out(REGISTER, 0xA, 0xB, flags=APTPL))]
    tasks += queue_behind(lab, "pr_store_sync", commands)
    lab.machine.sh("dmsetup resume --noudevsync state")
    assert [task.code() for task in tasks] == [GOOD] + [GOOD, GOOD, GOOD, CONFLICT] * 4 + [
        CONFLICT, GOOD, GOOD]
    keys = [0xB, 0x100, 0xE, *(0x100 + number for number in range(4, 16) if number % 4 != 3)]
    assert [first.keys(), first.generation(), int(unit["counters/saves"])] == [keys, 16, saves + 2]
    lab.restart()
    assert lab.login("c").keys() == keys


def test_a_shared_save_that_fails_changes_nothing_for_any(lab):
    remap = lab.state_disk("-O ^has_journal")
    unit, first, ports = paths(lab)
    commands = [(port, pr_out(REGISTER, 0, 0xB, flags=APTPL)) for port in ports[:4]]
    # The first would have succeeded after the one above, and the second would have conflicted.
    commands += [(ports[0], pr_out(REGISTER, 0xB, 0xC, flags=APTPL)), (ports[1], pr_out(REGISTER)),
                 (ports[4], pr_out(REGISTER, 9, 0xB))]
    before = first.fetch(scsi.pr_in(3))
    # They queue behind a read, since no save is shared after one has failed.
    lab.machine.sh("sync && echo 1 >/proc/sys/vm/drop_caches && dmsetup suspend --nolockfs state")
    load = lab.machine.start("run", f"echo 1 >{unit.path}/load")
    tasks = queue_behind(lab, "pr_store_load", commands)
    remap("error")
    assert load.result(PATIENCE)[0]
    assert [task.code() for task in tasks[:5] + tasks[6:]] == [SAVE_FAILED] * 5 + [CONFLICT]
    assert [tasks[5].code() != CONFLICT, first.fetch(scsi.pr_in(3))] == [True, before]
    remap("linear {0} 0")
    assert ports[5].register(0xD, APTPL) == GOOD
    lab.restart()
    assert lab.login("c").keys() == [0xA, 0xD]


def fenced(lab):
    unit = lab.serve()
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, scsi.WE_RO, APTPL)
    assert [b.register(0xB, APTPL), a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO)] == [GOOD, GOOD]
    lab.clear()
    return unit


def assert_repaired(lab):
    lab.log()
    unit = lab.serve()
    b = lab.raw("b")
    assert [b.do(write()), b.keys(), unit["counters/repairs"]] == [CONFLICT, [0xA], "1"]
    assert "nothing is lost, and it is being rewritten" in "".join(lab.log())
    wait_for(lambda: unit["counters/saves"] == "1", "the repair", 30)
    assert "sound, 1 record(s)" in lab.machine.sh(f"lio-pr inspect {unit.directory}")
    lab.clear()


def test_a_damaged_sector_loses_nothing_and_the_file_is_written_again(lab):
    unit = fenced(lab)
    good = lab.machine.call("read", unit.state_file)
    half, last = len(good) // 2, int.from_bytes(good[48:52], "big") // 512 * 512
    for offset, size in (0, 512), (0, 4096), (last, 512), (half, 4096), (half + last, 512), (8192, 512):
        lab.machine.write(unit.state_file, good[:offset] + b"\x5a" * size + good[offset + size:])
        assert_repaired(lab)


@pytest.mark.every_kernel
@pytest.mark.parametrize("copies", [1, 2])
def test_a_sector_that_the_disk_cannot_read_is_made_up_for_by_the_other_copy(lab, copies):
    remap = lab.state_disk("-b 4096")
    unit = fenced(lab)
    blocks = re.findall(r"\d+", lab.machine.sh(
        f"sync; for block in 0 9; do debugfs -R \"bmap {unit.serial}/state $block\" /dev/mapper/state; done"))
    table, start = "", 0
    for bad in sorted(8 * int(block) for block in blocks[:copies]):
        table += f"{start} {bad - start} linear {{0}} {start}\n{bad} 8 error\n"
        start = bad + 8
    remap(f"{table}{start} {16384 - start} linear {{0}} {start}\n")
    lab.machine.sh("echo 1 >/proc/sys/vm/drop_caches")
    if copies == 1:
        assert_repaired(lab)
        return
    lab.serve()
    b = lab.raw("b")
    assert b.do(write()) == scsi.BECOMING_READY
    remap("linear {0} 0")
    wait_for(lambda: b.do(write()) == CONFLICT, "the unit to recover")
