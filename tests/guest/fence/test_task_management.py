# SPDX-License-Identifier: GPL-2.0-only
"""ABORT TASK, LUN RESET and closing connections, where stock LIO loses track of a command."""
import concurrent.futures
import random
import struct
import time

import pytest

from harness import scsi
from harness.fencing import Cluster, still_waiting
from harness.iscsi import ORDERED, SIMPLE
from harness.lab import SLOW_BLOCKS as FAST
from harness.machine import wait_for
from harness.scsi import APTPL, GOOD, MISCOMPARE, WAS_RESET, block, compare_and_write, pr_in, pr_out, write


def ordered_commands_still_run(*ports):
    for port in ports:
        port.attentions()
        assert [port.submit(write(FAST), attribute=kind).code() for kind in (ORDERED, SIMPLE)] == [GOOD] * 2


@pytest.mark.every_kernel
def test_ordered_commands_run_after_a_waiting_report_was_aborted(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.b, write(0))
    fence = hosts.fence(hosts.a, hosts.b)
    report = hosts.c.submit(pr_in(0))
    assert still_waiting(report) and hosts.outcome(hosts.c.abort_task(report)) == 0
    hosts.unit.let_go()
    assert fence.code() == GOOD
    ordered_commands_still_run(hosts.a, hosts.c)


@pytest.mark.parametrize("attribute", [SIMPLE, ORDERED], ids=["simple", "ordered"])
def test_ordered_commands_run_after_a_fenced_hosts_reset_has_aborted_a_write(lab, attribute):
    hosts = Cluster(lab)
    assert hosts.a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO) == GOOD
    hosts.c.submit(write(0), attribute=attribute)
    hosts.unit.wait_until_holding()
    reset = hosts.b.reset_lun()
    assert still_waiting(reset)
    hosts.unit.let_go()
    assert hosts.outcome(reset) == 0
    ordered_commands_still_run(hosts.a, hosts.c)


def race_for_a_block(hosts):
    """Unless the second command waits for the first, both read the old block before either writes."""
    first = hosts.in_backend(hosts.a, compare_and_write(0, block(0), block(0xA)))
    second = hosts.c.submit(compare_and_write(0, block(0), block(0xC)))
    assert still_waiting(second)
    wait_for(lambda: hosts.unit.let_go() or first.done() and second.done(), "both commands")
    assert [first.code(), second.code(), hosts.unit.medium(0)] == [GOOD, MISCOMPARE, block(0xA)]


@pytest.mark.every_kernel
def test_one_host_wins_a_block_after_a_compare_and_write_has_met_a_unit_attention(lab):
    hosts = Cluster(lab, apart=True)
    assert hosts.a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO) == GOOD
    assert hosts.outcome(hosts.b.reset_lun()) == 0
    assert hosts.b.transact(compare_and_write(FAST, block(0), block(0xB)), 0).code == WAS_RESET
    assert [hosts.a.attentions(), hosts.c.attentions()] == [[], []]
    race_for_a_block(hosts)


def test_one_host_wins_a_block_after_compare_and_writes_that_never_ran(lab):
    hosts = Cluster(lab, apart=True)
    assert hosts.a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO) == GOOD
    refused = compare_and_write(FAST, block(0), block(0xB))
    assert [hosts.b.do(refused), hosts.b.do(refused)] == [scsi.PREEMPTED, scsi.CONFLICT]
    assert hosts.c.do(scsi.Command(struct.pack(">BxQ6x", 0x89, FAST))) == GOOD
    without_data = hosts.c.submit(refused, withhold=True)
    abort = hosts.c.abort_task(without_data)
    assert still_waiting(abort)
    without_data.send_data()
    assert [hosts.outcome(abort), hosts.unit.medium(FAST)] == [0, block(0)]
    race_for_a_block(hosts)


@pytest.mark.parametrize("how", ["abort", "reset"])
@pytest.mark.every_kernel
def test_task_management_waits_for_the_write_of_a_compare_and_write(lab, how):
    hosts = Cluster(lab, apart=True)
    task = hosts.in_backend(hosts.b, compare_and_write(0, block(0), block(0xB)))
    hosts.unit.let_go()
    hosts.unit.wait_until_holding()
    request = hosts.b.abort_task(task) if how == "abort" else hosts.c.reset_lun()
    assert still_waiting(request) and still_waiting(request) and hosts.unit.medium(0) == block(0)
    hosts.unit.let_go()
    # 1 is TASK DOES NOT EXIST, for the command has been answered first.
    assert [hosts.outcome(request), hosts.unit.medium(0)] == [int(how == "abort"), block(0xB)]
    assert hosts.a.do(compare_and_write(FAST, block(0), block(0xA))) == GOOD


def test_a_reset_waits_for_a_write_whose_connection_is_closing(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.b, write(0, block(0xB)))
    lab.drop_and_wait(hosts.b)
    reset = hosts.c.reset_lun()
    assert still_waiting(reset) and still_waiting(reset)
    hosts.unit.let_go()
    assert [hosts.outcome(reset), hosts.unit.medium(0)] == [0, block(0xB)]


@pytest.mark.parametrize("tas", [1, 0], ids=["tas", "no-tas"])
def test_a_reset_waits_for_a_copy_whose_step_is_in_the_backend(lab, tas):
    hosts = Cluster(lab, emulate_tas=tas)
    naa = hosts.b.designator()
    assert hosts.b.do(write(FAST, block(0xB))) == GOOD
    hosts.in_backend(hosts.b, scsi.extended_copy(naa, FAST, naa, 0))
    reset = hosts.c.reset_lun()
    assert still_waiting(reset)
    hosts.unit.let_go()
    assert [hosts.outcome(reset), hosts.unit.medium(0)] == [0, block(0xB)]
    ordered_commands_still_run(hosts.a, hosts.c)


def test_a_connection_closes_after_a_reset_has_aborted_its_waiting_aborts(lab):
    hosts = Cluster(lab)
    task = hosts.in_backend(hosts.b, write(0))
    for request in (lambda: hosts.b.abort_task(task), lambda: hosts.b.abort_task(task), hosts.c.reset_lun):
        assert still_waiting(reset := request())
    lab.drop_and_wait(hosts.b)
    hosts.unit.let_go()
    assert hosts.outcome(reset) == 0
    ordered_commands_still_run(lab.raw("b"))


@pytest.mark.every_kernel
def test_a_connection_closes_after_a_reset_has_aborted_its_delayed_command(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.a, write(0))
    delayed = hosts.b.submit(write(FAST, block(0xB)), attribute=ORDERED)
    assert still_waiting(delayed)
    reset = hosts.c.reset_lun()
    assert still_waiting(reset)
    lab.drop_and_wait(hosts.b)
    hosts.unit.let_go()
    assert [hosts.outcome(reset), hosts.unit.medium(FAST)] == [0, block(0)]
    ordered_commands_still_run(hosts.a, lab.raw("b"))


@pytest.mark.every_kernel
def test_a_connection_closes_while_its_reset_waits_for_one_that_has_aborted_its_write(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.a, write(0))
    resets = []
    for port in hosts.a, hosts.c, hosts.b:
        resets.append(port.reset_lun())
        assert still_waiting(resets[-1])
    hosts.b.submit(write(FAST, block(0xB)), withhold=True)
    hosts.unit.let_go()
    assert hosts.outcome(resets[0]) == 0
    time.sleep(0.3)
    hosts.b.drop()
    assert [hosts.outcome(resets[1]), hosts.unit.medium(FAST)] == [0, block(0)]
    ordered_commands_still_run(hosts.a, lab.raw("b"))


@pytest.mark.parametrize("tas", [1, 0], ids=["tas", "no-tas"])
@pytest.mark.parametrize("sender", "bc")
def test_a_fenced_host_cannot_stop_a_reset_by_withholding_data(lab, sender, tas):
    hosts = Cluster(lab, emulate_tas=tas)
    assert hosts.a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO) == GOOD
    withheld = hosts.b.submit(write(FAST, block(0xB)), withhold=True)
    # LIO gives up on the data only after 60 seconds.
    assert getattr(hosts, sender).reset_lun().result(30) == 0
    hosts.b.attentions()
    assert hosts.b.register(0xB) == GOOD
    withheld.send_data()
    ordered = hosts.b.submit(scsi.read(FAST), attribute=ORDERED).result(30)
    assert [ordered.code, ordered.data] == [GOOD, block(0)]
    assert sender == "b" or not tas or withheld.code() == scsi.ABORTED


@pytest.mark.parametrize("how", ["abort", "drop"])
@pytest.mark.every_kernel
def test_a_host_can_give_up_on_an_ordered_command_behind_a_save(lab, how):
    lab.state_disk()
    unit = lab.serve(acls="ab")
    a, b = lab.raw("a"), lab.raw("b")
    assert [a.keys(), b.keys()] == [[], []]
    with lab.frozen_state():
        saving = a.submit(pr_out(scsi.REGISTER, 0, 0xA, flags=APTPL))
        lab.wait_until_saving()
        delayed = b.submit(write(), attribute=ORDERED)
        assert still_waiting(delayed)
        if how == "abort":
            assert b.abort_task(delayed).result(30) == 0
        else:
            b.drop()
            b = lab.raw("b")
    assert [saving.code(), b.keys(), unit.medium(0)] == [GOOD, [0xA], block(0)]
    ordered_commands_still_run(a, b)


@pytest.mark.parametrize("how", ["abort", "drop"])
def test_a_host_can_give_up_on_commands_that_wait_for_a_save(lab, how):
    lab.state_disk()
    lab.serve(acls="ab")
    a, b = lab.raw("a"), lab.raw("b")
    assert [a.keys(), b.keys()] == [[], []]
    with lab.frozen_state():
        saving = a.submit(pr_out(scsi.REGISTER, 0, 0xA, flags=APTPL))
        lab.wait_until_saving()
        assert still_waiting(saving)
        queued = b.submit(pr_out(scsi.REGISTER, 0, 0xB, flags=APTPL))
        assert still_waiting(queued)
        if how == "abort":
            assert b.abort_task(queued).result(30) == 0
        else:
            b.drop()
            b = lab.raw("b")
        assert b.do(write()) == GOOD
    assert [saving.code(), b.keys()] == [GOOD, [0xA]]


def test_registrations_that_queue_while_reservations_are_switched_off_are_not_made(lab):
    lab.state_disk()
    unit = lab.serve()
    a, b, c = map(lab.raw, "abc")
    assert [a.do(scsi.RESERVE_6), b.attentions(), c.attentions()] == [GOOD, [], []]
    with lab.frozen_state():
        setting = lab.machine.start("write", f"{unit.path}/max_registrations", 9)
        lab.wait_until_saving()
        assert still_waiting(setting)
        tasks = [port.submit(pr_out(scsi.REGISTER, 0, 0xB, flags=APTPL)) for port in (b, c)]
        assert all(map(still_waiting, tasks))
        unit.set_in_lio("emulate_pr", 0)
    assert [task.code() for task in tasks] == [scsi.BUSY] * 2
    unit.set_in_lio("emulate_pr", 1)
    assert [a.do(write()), b.do(write()), b.keys()] == [GOOD, scsi.CONFLICT, []]


def test_reserve_6_that_is_repeated_in_a_new_session_outlasts_the_old_one(lab):
    unit = lab.export(lab.slow_backstore(), acls="ab")
    old, b = lab.raw("a"), lab.raw("b")
    assert old.do(scsi.RESERVE_6) == GOOD
    old.submit(write(0))
    unit.wait_until_holding()
    # After a connection that has only broken, LIO makes the next login wait.
    lab.logout(old)
    lab.wait_until_stuck_in("iscsit_close_connection")
    new = lab.raw("a")
    assert new.do(scsi.RESERVE_6) == GOOD
    unit.let_go()
    wait_for(lambda: lab.machine.run("grep -qs iscsit_close_connection /proc/*/stack").returncode,
             "the old session to end")
    assert [b.do(write(FAST)), new.do(write(FAST))] == [scsi.CONFLICT, GOOD]
    lab.logout(new)
    wait_for(lambda: b.do(write(FAST)) == GOOD, "RESERVE(6) to end with the new session")


def abandon_commands(lab, host, chance, rounds):
    """Each login must wait until the host's last connection has closed."""
    commands = [pr_out(scsi.REGISTER_IGNORE, 0, 0xA), pr_in(0), write(FAST), write(0),
                compare_and_write(0, block(0), block(0)), write(FAST, block(1) * 32)]
    for _ in range(rounds):
        port = lab.raw(host)
        port.attentions()
        tasks = [port.submit(chance.choice(commands), attribute=chance.choice([SIMPLE] * 7 + [ORDERED]))
                 for _ in range(chance.randint(2, 8))]
        time.sleep(chance.choice([0, 0, 0.002, 0.02]))
        port.abort_task(chance.choice(tasks)) if chance.random() < 0.7 else port.reset_lun()
        time.sleep(chance.choice([0, 0, 0.002, 0.02]))
        port.drop()


def test_connections_close_whatever_their_hosts_have_just_aborted(lab, request):
    option = request.config.option
    lab.export(lab.slow_backstore(read_ms=5, write_ms=5), acls="abcd")
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda host: abandon_commands(lab, host, random.Random(f"{option.seed}{host}"),
                                                    option.fences // 3), "abcd"))
    ordered_commands_still_run(*map(lab.raw, "abcd"))
