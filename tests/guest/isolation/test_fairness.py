# SPDX-License-Identifier: GPL-2.0-only
"""One host's queue delays nobody else. The state is frozen while commands queue, so order is certain."""
import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.machine import PATIENCE, wait_for
from harness.scsi import (ABORTED, APTPL, GOOD, PREEMPT_ABORT, REGISTER_IGNORE, RELEASE, RESERVE, WE, WE_RO,
                          pr_in, pr_out, write)

FLOODS = {"reserve": [pr_out(RESERVE, 0xB, type=WE), pr_out(RELEASE, 0xB, type=WE)],
          "fence": [pr_out(RESERVE, 0xB, type=WE), pr_out(PREEMPT_ABORT, 0xB, 0xB, WE_RO),
                    pr_out(PREEMPT_ABORT, 0xB, 0xB, WE), pr_out(RELEASE, 0xB, type=WE)]}


@pytest.fixture
def hosts(lab):
    """a and b are registered with APTPL, and c is not."""
    lab.state_disk()
    lab.unit = lab.serve(acls="abc")
    a, b, c = map(lab.raw, "abc")
    assert [a.register(0xA, APTPL), b.register(0xB, APTPL), c.keys()] == [GOOD, GOOD, [0xA, 0xB]]
    lab.unit.settle()
    return a, b, c


def queue(port, commands):
    tasks = [port.submit(command) for command in commands]
    port.ping()
    return tasks


@pytest.mark.parametrize("flood", [pytest.param("reserve", marks=pytest.mark.every_kernel), "fence"])
@pytest.mark.parametrize("by", ["host", "administrator"])
def test_a_fence_waits_for_only_one_of_its_victims_commands(lab, hosts, flood, by):
    a, b, _ = hosts
    others = [lab.raw("b", isid) for isid in (2, 3, 4)]
    assert [port.register(0xB, APTPL) for port in others] == [GOOD] * 3
    lab.unit.settle()
    with lab.frozen_state():
        tasks = [task for port in (b, *others) for task in queue(port, FLOODS[flood] * 8)]
        lab.wait_until_saving()
        if by == "host":
            fence, = queue(a, [pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO)])
        else:
            fence = lab.machine.start("write", f"{lab.unit.path}/evict_key", "b")
            lab.wait_until_stuck_in("pr_sync_job_")
        assert still_waiting(fence)
    fence.result(PATIENCE)
    assert [task.code() for task in tasks] == [GOOD] + [ABORTED] * (len(tasks) - 1)
    assert a.keys() == [0xA]


def test_switches_of_aptpl_do_not_form_a_batch_that_a_fence_must_wait_for(lab):
    remap = lab.state_disk()
    unit = lab.serve()
    a, b = map(lab.raw, "ab")
    assert [a.register(0xA, APTPL), b.register(0xB, APTPL)] == [GOOD, GOOD]
    on, off = (pr_out(REGISTER_IGNORE, 0, 0xB, flags=flags) for flags in (APTPL, 0))
    remap("delay {0} 0 0 {0} 0 50")
    with lab.frozen_state():
        assert still_waiting(b.submit(off))
        flood = queue(b, [on, off] * 20)
    wait_for(lambda: int(unit["generation"]) > 3, "the flood to be under way")
    assert a.out(PREEMPT_ABORT, 0xB) == GOOD
    assert flood[-1].code() == ABORTED


@pytest.mark.parametrize("command", ["import disk0 /tmp/export", "clear disk0 --yes"])
def test_a_command_that_was_interrupted_does_not_undo_a_later_fence(lab, hosts, command):
    a, b, c = hosts
    a.hold(0xA, WE_RO, APTPL)
    lab.machine.sh("lio-pr export disk0 /tmp/export")
    with lab.frozen_state():
        assert still_waiting(c.submit(pr_out(REGISTER_IGNORE, 0, 0xC, flags=APTPL)))
        assert lab.machine.run(f"timeout 2 lio-pr {command}").returncode == 124
        fence, = queue(a, [pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO)])
    assert fence.code() == GOOD
    lab.machine.sh("lio-pr save disk0")
    assert [a.keys(), b.do(write()), b.do(write())] == [[0xA, 0xC], scsi.PREEMPTED, scsi.CONFLICT]


def test_hosts_take_turns_and_each_nexus_keeps_its_order(lab, hosts):
    _, b, c = hosts
    with lab.frozen_state():
        changes = [pr_out(scsi.REGISTER, 0xB + step, 0xC + step, flags=APTPL) for step in range(40)]
        assert still_waiting(b.submit(changes[0]))
        lab.wait_until_saving()
        flood = queue(b, changes[1:])
        tasks = queue(c, [pr_out(REGISTER_IGNORE, 0, 0xF0, flags=APTPL), pr_in(0),
                          pr_out(PREEMPT_ABORT, 0xF0, 0xA), pr_in(0)])
        assert all(map(still_waiting, tasks[1::2]))
    assert {task.code() for task in flood + tasks} == {GOOD}
    first, second = (task.result().data for task in tasks[1::2])
    # The PRgeneration counts both hosts' changes, and b is one turn ahead of c.
    assert [int.from_bytes(data[:4], "big") for data in (first, second)] == [3 + 3, 4 + 5]
    assert [first[7] // 8, second[7] // 8, b.keys()] == [3, 2, [0xB + 40, 0xF0]]


@pytest.mark.every_kernel
def test_reports_come_from_the_table_in_force_while_a_save_hangs(lab, hosts):
    a, b, c = hosts
    before = [c.fetch(pr_in(action)) for action in range(4)]
    with lab.frozen_state():
        fence = a.submit(pr_out(PREEMPT_ABORT, 0xA, 0xB))
        assert still_waiting(fence)
        assert [c.fetch(pr_in(action)) for action in range(4)] == before
        c.drop()
        assert [lab.raw("c").keys(), b.keys()] == [[0xA, 0xB]] * 2
    assert [fence.code(), a.keys()] == [GOOD, [0xA]]


def test_a_unit_that_needs_repair_starts_on_storage_that_takes_no_write(lab):
    lab.state_disk()
    unit = lab.serve()
    lab.raw("a").hold(0xA, WE, APTPL)
    lab.clear()
    lab.machine.call("write_at", unit.state_file, 60, b"damage")
    with lab.frozen_state():
        lab.serve()
        b = lab.raw("b")
        assert [b.do(write()), b.reservation(), unit["counters/saves"]] == [scsi.CONFLICT, (0xA, WE), "0"]
    wait_for(lambda: unit["counters/saves"] == "1", "the repair")
