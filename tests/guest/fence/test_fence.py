# SPDX-License-Identifier: GPL-2.0-only
"""PREEMPT AND ABORT, with commands held in dm-delay or short of their data."""
import time

import pytest

from harness import clients, scsi
from harness.fencing import Cluster, still_waiting
from harness.iscsi import ORDERED
from harness.lab import SLOW_BLOCKS as FAST
from harness.machine import PATIENCE, wait_for
from harness.scsi import (ABORTED, CONFLICT, EA, GOOD, PREEMPT_ABORT, PREEMPTED, RELEASE, WE, WE_RO,
                          block, pr_out, read, write)


@pytest.mark.parametrize("command, result", [
    (write(0, block(0xB)), block(0xB)), (scsi.write_same(0, block(0xB)), block(0xB)),
    (scsi.unmap(0, 8), block(0)), (read(0), block(1))], ids=["write", "write-same", "unmap", "read"])
@pytest.mark.every_kernel
def test_the_fence_waits_for_the_backend_while_others_go_on(lab, command, result):
    lab.machine.write("/tmp/disk0", block(1))
    cluster = Cluster(lab)
    held = cluster.in_backend(cluster.b, command)
    fence = cluster.fence(cluster.a, cluster.b)
    for port in cluster.a, cluster.c:
        assert port.do(write(FAST)) == GOOD
    assert cluster.c.register(0xD) == GOOD
    assert not fence.done() and cluster.unit.medium(0) == block(1)
    cluster.unit.let_go()
    assert [fence.code(), cluster.unit.medium(0), held.code()] == [GOOD, result, GOOD]
    assert [cluster.b.do(write(FAST)), cluster.b.do(write(FAST))] == [PREEMPTED, CONFLICT]
    assert cluster.a.keys() == [0xA, 0xD]


@pytest.mark.every_kernel
def test_the_fence_waits_for_both_halves_of_compare_and_write(lab):
    cluster = Cluster(lab, apart=True)
    cluster.in_backend(cluster.b, scsi.compare_and_write(0, block(0), block(0xB)))
    fence = cluster.fence(cluster.a, cluster.b)
    cluster.unit.let_go()
    cluster.unit.wait_until_holding()
    assert still_waiting(fence) and cluster.unit.medium(0) == block(0)
    cluster.unit.let_go()
    assert [fence.code(), cluster.unit.medium(0)] == [GOOD, block(0xB)]


def test_the_fence_waits_for_nobody_but_its_victim(lab):
    cluster = Cluster(lab)
    own = cluster.in_backend(cluster.a, read(0))
    bystander = cluster.in_backend(cluster.c, write(1))
    assert cluster.a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    assert cluster.a.out(PREEMPT_ABORT, 0xA, WE_RO) == GOOD
    cluster.unit.let_go()
    assert [own.code(), bystander.code()] == [GOOD, GOOD]


def test_fencing_the_holder_leaves_a_bystanders_pending_write_alone(lab):
    cluster = Cluster(lab)
    pending = cluster.c.submit(write(FAST, block(0xC)), withhold=True)
    assert cluster.b.out(PREEMPT_ABORT, 0xA, WE_RO) == GOOD
    pending.send_data()
    assert [pending.code(), cluster.unit.medium(FAST)] == [GOOD, block(0xC)]


def test_later_commands_of_the_victim_do_not_prolong_the_fence(lab):
    cluster = Cluster(lab, read_ms=0)
    b = cluster.b
    cluster.in_backend(b, write(0))
    fence = cluster.fence(cluster.a, b)
    assert [b.attentions(), b.register(0xB)] == [[PREEMPTED], GOOD]
    pending = b.submit(write(FAST, block(0xB)), withhold=True)
    cluster.unit.let_go()
    assert fence.code() == GOOD
    pending.send_data()
    assert [pending.code(), cluster.unit.medium(FAST)] == [GOOD, block(0xB)]


@pytest.mark.parametrize("tas", [1, 0], ids=["tas", "no-tas"])
@pytest.mark.every_kernel
def test_commands_not_yet_started_never_run_though_the_victim_registers_again(lab, tas):
    cluster = Cluster(lab, emulate_tas=tas)
    unit, b = cluster.unit, cluster.b
    assert b.do(write(FAST, block(1))) == GOOD
    naa = b.designator()
    pending = [b.submit(command, withhold=True) for command in (
        write(FAST, block(2)), scsi.write_same(FAST, block(2)), scsi.unmap(FAST, 8),
        scsi.compare_and_write(FAST, block(1), block(2)),
        scsi.extended_copy(naa, FAST + 9, naa, FAST), pr_out(scsi.CLEAR, 0xB))]
    assert cluster.a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    assert [b.attentions(), b.register(0xB)] == [[PREEMPTED], GOOD]
    for task in pending:
        task.send_data()
    wait_for(lambda: unit["counters/aborted"] == str(len(pending)), "the commands to end")
    if tas:
        assert [task.code() for task in pending] == [ABORTED] * len(pending)
    else:
        assert all(map(still_waiting, pending))
    assert [unit.medium(FAST), b.keys()] == [block(1), [0xA, 0xC, 0xB]]
    assert b.do(scsi.compare_and_write(FAST, block(1), block(3))) == GOOD


@pytest.mark.parametrize("tas", [1, 0], ids=["tas", "no-tas"])
@pytest.mark.every_kernel
def test_commands_in_the_delayed_queue_never_run(lab, tas):
    cluster = Cluster(lab, emulate_tas=tas)
    unit, b = cluster.unit, cluster.b
    cluster.in_backend(b, write(0))
    queued = [b.submit(write(FAST, block(2)), attribute=ORDERED), b.submit(write(FAST, block(3)))]
    b.ping()
    bystander = cluster.c.submit(write(FAST + 1, block(0xC)), attribute=ORDERED)
    fence = cluster.fence(cluster.a, b)
    unit.let_go()
    assert [fence.code(), bystander.code()] == [GOOD, GOOD]
    assert [task.code() == ABORTED if tas else still_waiting(task) for task in queued] == [True] * 2
    assert unit.medium(FAST, 2) == block(0) + block(0xC)


def test_a_fence_with_xens_task_attribute_passes_ordered_commands_too(lab):
    cluster = Cluster(lab)
    lab.machine.sh("insmod /payload/like_xen.ko")
    lab.later("rmmod like_xen")
    cluster.in_backend(cluster.c, write(0))
    queued = cluster.b.submit(write(FAST, block(0xB)), attribute=ORDERED)
    cluster.b.ping()
    assert cluster.a.submit(pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO)).code() == GOOD
    cluster.unit.let_go()
    assert [queued.code(), cluster.unit.medium(FAST)] == [ABORTED, block(0)]


def test_a_killed_command_on_tcm_loop_is_never_reported_as_done(lab):
    cluster = Cluster(lab, emulate_tas=0, read_ms=0)
    disk = clients.tcm_loop(lab, cluster.unit)
    assert disk.out("--register --param-sark=d") == clients.OK
    cluster.in_backend(cluster.c, write(0))
    barrier = cluster.c.submit(scsi.TEST_UNIT_READY, attribute=ORDERED)
    cluster.c.ping()
    commands = f"/sys/kernel/config/target/core/{cluster.unit.name}/statistics/scsi_lu/num_cmds"
    before = lab.machine.read(commands)
    queued = lab.machine.start("run", f"sg_raw -s 512 -i /dev/zero {disk.device} "
                               "2a 0 0 0 10 0 0 0 1 0")
    wait_for(lambda: lab.machine.read(commands) != before, "the write to arrive")
    assert cluster.a.out(PREEMPT_ABORT, 0xD, WE_RO) == GOOD
    cluster.unit.let_go()
    status, _, message = queued.result(PATIENCE)
    assert barrier.code() == GOOD and status and b"Task Aborted" in message


def test_of_two_hosts_that_fence_each_other_exactly_one_wins(lab):
    cluster = Cluster(lab)
    a, b = cluster.a, cluster.b
    for round in range(4):
        cluster.in_backend(a, write(0))
        cluster.in_backend(b, write(1))
        order = [(a, b), (b, a)][::1 if round % 2 else -1]
        fences = [sender.submit(pr_out(PREEMPT_ABORT, sender.key, victim.key, WE_RO),
                                withhold=True) for sender, victim in order]
        for fence in fences:
            fence.send_data()
        wait_for(lambda: cluster.unit["registrations"] == "2", "the preemption")
        cluster.unit.let_go()
        codes = [fence.code() for fence in fences]
        assert sorted(codes) == [GOOD, ABORTED]
        winner, loser = order[codes.index(GOOD)]
        assert sorted(winner.keys()) == [winner.key, 0xC]
        assert [loser.attentions(), loser.register(loser.key)] == [[PREEMPTED], GOOD]


def test_a_second_fence_of_the_same_key_answers_only_when_the_first_holds(lab):
    cluster = Cluster(lab)
    cluster.in_backend(cluster.b, write(0))
    first = cluster.fence(cluster.a, cluster.b)
    second = cluster.c.submit(pr_out(PREEMPT_ABORT, 0xC, 0xB, WE_RO))
    assert still_waiting(second)
    cluster.unit.let_go()
    assert [first.code(), second.code()] == [GOOD, CONFLICT]


def disturb(lab, cluster, how, task):
    """Begins something that must wait for the held command, and returns its future, if it has one."""
    if how == "drop":
        return task.session.drop()
    if how == "unmap":
        return lab.machine.start("unmap_lun", lab.tpgs[0], 0)
    request = task.session.abort_task(task) if how == "abort" else cluster.c.reset_lun()
    assert still_waiting(request)
    return request


@pytest.mark.parametrize("how", ["abort", "reset", "drop"])
def test_the_fence_waits_for_a_write_that_lio_is_already_aborting(lab, how):
    cluster = Cluster(lab)
    request = disturb(lab, cluster, how, cluster.in_backend(cluster.b, write(0, block(0xB))))
    fence = cluster.fence(cluster.a, cluster.b)
    cluster.unit.let_go()
    assert [fence.code(), cluster.unit.medium(0)] == [GOOD, block(0xB)]
    assert not request or cluster.outcome(request) == 0


@pytest.mark.every_kernel
def test_an_aborted_fence_ends_at_once_but_its_victims_write_still_holds_up_the_reports(lab):
    cluster = Cluster(lab)
    cluster.in_backend(cluster.b, write(0, block(0xB)))
    fence = cluster.fence(cluster.a, cluster.b)
    assert cluster.a.abort_task(fence).result(PATIENCE) == 0
    keys = cluster.a.submit(scsi.pr_in(0))
    assert still_waiting(keys)
    cluster.unit.let_go()
    assert [keys.code(), cluster.a.keys(), cluster.unit.medium(0)] == [GOOD, [0xA, 0xC], block(0xB)]


@pytest.mark.parametrize("how, whose", [("abort", "write"), ("drop", "fence"), ("drop", "write"),
                                        ("reset", "fence"), ("unmap", "fence")])
@pytest.mark.every_kernel
def test_a_waiting_fence_deadlocks_with_nothing(lab, how, whose):
    cluster = Cluster(lab)
    tasks = {"write": cluster.in_backend(cluster.b, write(0, block(0xB)))}
    tasks["fence"] = fence = cluster.fence(cluster.a, cluster.b)
    request = disturb(lab, cluster, how, tasks[whose])
    if how == "reset":
        assert fence.code() == ABORTED
    completes = how == "unmap" or whose == "write"
    assert not completes or still_waiting(fence)
    cluster.unit.let_go()
    assert not request or not cluster.outcome(request)
    assert not completes or fence.code() == GOOD
    assert [cluster.unit["registrations"], cluster.unit.medium(0)] == ["2", block(0xB)]


@pytest.mark.every_kernel
def test_a_waiting_refusal_survives_a_reset_and_the_end_of_its_connection(lab):
    """LIO takes the LUN from such a command, which has sense data to come."""
    cluster = Cluster(lab)
    cluster.in_backend(cluster.b, write(0))
    cluster.fence(cluster.a, cluster.b)
    d = lab.raw("c", isid=2)
    assert d.register(0xD) == GOOD
    assert still_waiting(d.submit(pr_out(PREEMPT_ABORT, 0xD, 0, WE_RO)))
    reset = cluster.c.reset_lun()
    assert still_waiting(reset)
    d.drop()
    # Nothing tells when LIO has got as far as that command.
    time.sleep(2)
    assert still_waiting(reset)
    cluster.unit.let_go()
    assert [cluster.outcome(reset), cluster.c.keys()] == [0, [0xA, 0xC, 0xD]]
    lab.machine.check_console()


@pytest.mark.every_kernel
def test_the_fence_does_not_wait_for_a_connection_that_lio_hopes_to_recover(lab):
    cluster = Cluster(lab)
    lab.machine.write(f"{lab.tpgs[0]}/param/ErrorRecoveryLevel", "2\n")
    lab.machine.write(f"{lab.tpgs[0]}/param/DefaultTime2Retain", "3600\n")
    b = lab.raw("b", isid=2, recovery_level=2)
    assert b.register(0xB) == GOOD
    cluster.in_backend(b, write(0, block(0xB)))
    b.drop()
    fence = cluster.fence(cluster.a, b)
    cluster.unit.let_go()
    assert [fence.code(), cluster.unit.medium(0)] == [GOOD, block(0xB)]


def test_a_copy_that_waits_on_another_unit_never_runs_after_the_fence(lab):
    cluster = Cluster(lab, lab.backstore(1))
    b = cluster.b
    assert b.do(write(0, block(7)), lun=1) == GOOD
    copy = scsi.extended_copy(b.designator(1), 0, b.designator(0), FAST)
    pending = b.submit(copy, lun=1, withhold=True)
    assert cluster.a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    assert [b.attentions(), b.register(0xB)] == [[PREEMPTED], GOOD]
    pending.send_data()
    assert [pending.code(), cluster.unit.medium(FAST)] == [ABORTED, block(0)]
    assert [b.do(copy, lun=1), cluster.unit.medium(FAST)] == [GOOD, block(7)]


def test_the_administrators_eviction_is_a_fence(lab):
    cluster = Cluster(lab)
    cluster.in_backend(cluster.b, write(0))
    pending = cluster.b.submit(write(FAST), withhold=True)
    eviction = lab.machine.start("write", f"{cluster.unit.path}/evict_key", "0xB\n")
    wait_for(lambda: cluster.unit["registrations"] == "2", "the eviction")
    assert still_waiting(eviction)
    cluster.unit.let_go()
    eviction.result(PATIENCE)
    pending.send_data()
    assert [pending.code(), cluster.b.attentions()] == [ABORTED, [PREEMPTED]]


def test_an_eviction_that_waits_does_not_hold_up_the_next(lab):
    cluster = Cluster(lab)
    cluster.in_backend(cluster.b, write(0))
    evictions = []
    for key, left in ("b", "2"), ("c", "1"):
        evictions.append(lab.machine.start("run", f"lio-pr evict disk0 --key {key} --yes"))
        wait_for(lambda: cluster.unit["registrations"] == left, "the eviction")
    assert [cluster.c.do(write(FAST)), cluster.c.do(write(FAST))] == [PREEMPTED, CONFLICT]
    cluster.unit.let_go()
    assert [each.result(PATIENCE) for each in evictions] == [(0, b"", b"")] * 2


@pytest.mark.parametrize("sent_to, step", [(0, "read"), (0, "write"), (1, "read"), (1, "write")])
@pytest.mark.every_kernel
def test_the_fence_waits_for_a_copy_whichever_unit_it_was_sent_to(lab, sent_to, step):
    cluster = Cluster(lab, lab.backstore(1))
    b = cluster.b
    assert b.do(write(0, block(7)), lun=1) == GOOD
    ends = [b.designator(1), 0, b.designator(0), 0]
    copy = scsi.extended_copy(*(ends if step == "write" else ends[2:] + ends[:2]))
    held = cluster.in_backend(b, copy, sent_to)
    fence = cluster.fence(cluster.a, b)
    cluster.unit.let_go()
    assert [fence.code(), held.code()] == [GOOD, GOOD]
    assert cluster.unit.medium(0) == b.fetch(read(0), lun=1) == block(7 * (step == "write"))
    assert cluster.c.submit(read(FAST), attribute=ORDERED).code() == GOOD


@pytest.mark.parametrize("emulate_pr", [1, 0])
def test_a_copy_has_its_senders_rights_on_both_units(lab, emulate_pr):
    guarded = lab.export(lab.backstore(0), lab.backstore(1, emulate_pr=emulate_pr))
    holder, stranger = lab.logins("ac")
    ours, other = holder.designator(0), holder.designator(1)
    into, out_of = scsi.extended_copy(other, 0, ours, 5), scsi.extended_copy(ours, 0, other, 5)
    assert holder.do(write(0, block(1)), lun=1) == GOOD
    for type, reading in (WE, GOOD), (EA, CONFLICT):
        holder.hold(0xA, type)
        assert [stranger.do(into, lun=1), stranger.do(out_of, lun=1)] == [CONFLICT, reading]
        assert [stranger.do(into), stranger.do(out_of)] == [CONFLICT, CONFLICT]
        assert holder.out(RELEASE, type=type) == GOOD
    assert holder.register(0) == GOOD and holder.do(scsi.RESERVE_6) == GOOD
    assert [stranger.do(into, lun=1), guarded.medium(5)] == [CONFLICT, block(0)]
    assert holder.do(scsi.RELEASE_6) == GOOD
    holder.hold(0xA, EA)
    assert [holder.do(copy, lun) for copy in (into, out_of) for lun in (0, 1)] == [GOOD] * 4
    assert guarded.medium(5) == block(1)
