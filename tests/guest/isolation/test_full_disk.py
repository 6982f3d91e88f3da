# SPDX-License-Identifier: GPL-2.0-only
"""On a full disk a removal still has room, and the administrator is told that saves are failing."""
import json

import pytest

from harness import scsi
from harness.lab import STATE_ROOT
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, PREEMPT_ABORT, SAVE_FAILED, WE_RO, write


def use_up_the_log(lab, port):
    lab.machine.run(f"cat /dev/zero >{STATE_ROOT}/filler; sync")
    for key in range(0x100, 0x1000):
        if (code := port.register(key, APTPL)) != GOOD:
            break
    assert code == SAVE_FAILED


def is_reported(lab):
    findings = json.loads(lab.machine.run("lio-pr check --json").stdout)["findings"]
    metric, = [line for line in lab.machine.sh("lio-pr metrics").splitlines()
               if line.startswith("lio_pr_saves_failing")]
    return [[each["severity"] for each in findings if each["code"] == "saves-failing"], metric[-1]]


@pytest.mark.every_kernel
def test_every_kind_of_removal_succeeds_when_nothing_can_be_added(lab):
    lab.state_disk()
    unit = lab.serve()
    a, b, c, d = map(lab.raw, "abcd")
    for key in range(0x20, 0x30):
        lab.fill(a, 2, APTPL, first=2 * key, key=key)
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), c.register(0xC, APTPL), d.register(0xD, APTPL)] == [GOOD] * 3
    use_up_the_log(lab, b)
    assert [a.out(PREEMPT_ABORT, key, WE_RO) for key in (*range(0x20, 0x30), b.key)] == [GOOD] * 17
    unit["evict_key"] = "c"
    assert [d.register(0, APTPL), unit["health"], is_reported(lab)] == [GOOD, "ok", [["critical"], "1"]]
    lab.restart()
    a, b = map(lab.raw, "ab")
    assert [b.keys(), b.do(write())] == [[0xA], CONFLICT]
    a.key = 0xA
    assert [a.out(scsi.RELEASE, type=WE_RO), a.out(scsi.CLEAR)] == [GOOD, GOOD]


def test_a_fence_succeeds_although_the_log_is_torn_and_cannot_be_repaired(lab):
    lab.state_disk()
    unit = lab.serve()
    lab.raw("a").hold(0xA, WE_RO, APTPL)
    assert lab.raw("b").register(0xB, APTPL) == GOOD
    lab.clear()
    lab.machine.call("write_at", unit.state_file, 5000, b"torn")
    lab.machine.run(f"cat /dev/zero >{STATE_ROOT}/filler; sync")
    lab.serve()
    assert lab.raw("a").do(scsi.pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO)) == GOOD
    assert unit["saves_failing"] == "1"
    lab.restart()
    assert [lab.raw("b").do(write()), lab.raw("a").keys()] == [CONFLICT, [0xA]]


def test_a_failed_compaction_is_retried_with_a_back_off_and_not_by_each_command(lab):
    lab.state_disk()
    unit = lab.serve()
    a = lab.raw("a")
    a.hold(0xA, WE_RO, APTPL)
    use_up_the_log(lab, a)
    before = int(unit["counters/failed_saves"])
    assert {a.out(scsi.RESERVE, type=WE_RO) for _ in range(100)} == {GOOD}
    assert int(unit["counters/failed_saves"]) - before < 8
    lab.machine.sh(f"rm {STATE_ROOT}/filler && sync")
    wait_for(lambda: unit["saves_failing"] == "0", "the compaction")
    assert is_reported(lab) == [[], "0"]


def test_a_save_that_hangs_is_reported_until_it_ends(lab):
    lab.state_disk()
    unit, a = lab.serve(), lab.raw("a")
    a.hold(0xA, WE_RO, APTPL)
    with lab.frozen_state():
        change = a.submit(scsi.pr_out(scsi.REGISTER, 0xA, 0xB, flags=APTPL))
        wait_for(lambda: unit["saves_failing"] == "1", "the save to count as hung")
        assert is_reported(lab) == [["critical"], "1"]
    assert [change.code(), is_reported(lab)] == [GOOD, [[], "0"]]
