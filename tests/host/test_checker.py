# SPDX-License-Identifier: GPL-2.0-only
"""The checker of cluster histories, on small ones that are right or wrong in one way."""
import struct

import pytest

from harness import scsi
from harness.chaos import checker, effects
from harness.chaos.history import COUNTER, DEPTH
from harness.chaos.model import server_of
from harness.scsi import (ABORTED, ACCESS_CHANGED, ALL_TG_PT, APTPL, BUSY, CLEARED, CONFLICT, GOOD,
                          IN_STANDBY, NOT_READY, PREEMPTED, RELEASE_6, RELEASED, RESERVE_6, WAS_RESET, WE_RO,
                          pr_out)

# Three hosts, each through a server of its own. B's other path shares C's server.
A, B, OTHER_B, C = 0, 2, 3, 4
FENCE = pr_out(scsi.PREEMPT_ABORT, 0xA, 0xB, WE_RO)


def register(key, flags=0):
    return pr_out(scsi.REGISTER_IGNORE, 0, key, flags=APTPL | flags)


class Story(list):
    """The table is empty at first. Each method that begins something returns its id."""

    def __init__(self):
        self.time, self.sessions = 0, list(range(8))

    def note(self, event, **fields):
        self.append({"event": event, "id": len(self) + 1, "time": self.time, **fields})
        return len(self)

    def befalls(self, nexus, event, /, **fields):
        """That nexus's server."""
        return self.note(event, server=server_of(nexus), **fields)

    def send(self, nexus, **fields):
        return self.befalls(nexus, "send", nexus=nexus, session=self.sessions[nexus], **fields)

    def ask(self, nexus, command):
        return self.send(nexus, cdb=command.cdb.hex(), out=command.out.hex())

    def answer(self, id, code=GOOD, data=b""):
        self.note("answer", id=id, code=code, data=data.hex())

    def tell(self, nexus, command, code=GOOD, data=b""):
        self.answer(self.ask(nexus, command), code, data)

    def keys(self, generation, *keys):
        self.tell(C, scsi.pr_in(0), GOOD, struct.pack(f">II{len(keys)}Q", generation, 8 * len(keys), *keys))

    def write(self, stamp=1):
        return self.send(B, block=B * DEPTH, stamp=stamp)

    def reads(self, nexus, *codes):
        for code in codes:
            self.answer(self.send(nexus, read=True), code)

    def close(self, nexus):
        self.note("closed", session=self.sessions[nexus])
        self.sessions[nexus] += 8

    def restart(self, nexus):
        self.close(nexus)
        self.befalls(nexus, "dead")
        self.befalls(nexus, "serving", backend="iblock")

    def disk(self, stamp=0, counter=0, counted=A):
        self.note("disk", stamps=[stamp * (block == B * DEPTH) for block in range(COUNTER)] + [counter],
                  counted=counted)

    def kinds(self):
        return [violation.kind for violation in checker.check(self)]

    def effects(self):
        return checker.judge(self).effects


@pytest.fixture
def empty():
    return Story()


@pytest.fixture
def story(empty):
    """A holds a registrants only reservation, and B is registered."""
    empty.tell(A, register(0xA))
    empty.tell(B, register(0xB))
    empty.tell(A, pr_out(scsi.RESERVE, 0xA, type=WE_RO))
    return empty


@pytest.fixture
def held(empty):
    """A holds RESERVE(6), and has used it."""
    empty.tell(A, RESERVE_6)
    empty.reads(A, GOOD)
    return empty


@pytest.mark.parametrize("code, keys, kinds", [
    (GOOD, (3, 0xA), []), (GOOD, (2, 0xA, 0xB), ["order"]), (GOOD, (2, 0xA), ["order"]),
    (None, (3, 0xA), []), (None, (2, 0xA, 0xB), []), (BUSY, (3, 0xA), ["order"]), (BUSY, (2, 0xA, 0xB), [])])
def test_a_change_is_made_as_its_answer_says_and_without_one_may_be_or_not(story, code, keys, kinds):
    story.tell(A, FENCE, code)
    story.keys(*keys)
    assert story.kinds() == kinds


def test_a_change_that_has_been_seen_does_not_go_away(story):
    story.tell(A, FENCE, None)
    story.keys(3, 0xA)
    story.keys(2, 0xA, 0xB)
    assert story.kinds() == ["order"]


@pytest.mark.parametrize("codes, kinds", [((GOOD, CONFLICT), []), ((CONFLICT, GOOD), []),
                                          ((GOOD, GOOD), ["order"]), ((CONFLICT, CONFLICT), ["order"])])
def test_of_two_hosts_that_fence_each_other_one_wins(story, codes, kinds):
    sent = story.ask(A, FENCE), story.ask(B, pr_out(scsi.PREEMPT_ABORT, 0xB, 0xA, WE_RO))
    for id, code in zip(sent, codes):
        story.answer(id, code)
    assert story.kinds() == kinds


@pytest.mark.parametrize("event, keys, kinds", [
    ("outage", (0, 0xA, 0xB), []), ("outage", (0,), ["order"]), ("fault", (0, 0xA, 0xB), ["order"])])
def test_only_an_outage_resets_the_generation_and_it_loses_no_key(story, event, keys, kinds):
    story.note(event)
    story.note("healed")
    story.keys(*keys)
    assert story.kinds() == kinds


@pytest.mark.parametrize("action, shown_by, kinds", [
    (scsi.PREEMPT_ABORT, "answer", ["fence"]), (scsi.PREEMPT_ABORT, "report", ["fence"]),
    (scsi.PREEMPT_ABORT, None, []), (scsi.PREEMPT, "answer", [])])
def test_a_write_may_land_until_its_fence_is_answered_or_shown(story, action, shown_by, kinds):
    write, fence = story.write(), story.ask(A, pr_out(action, 0xA, 0xB, WE_RO))
    if shown_by == "answer":
        story.answer(fence)
    if shown_by == "report":
        story.keys(3, 0xA)
    story.disk(0)
    story.disk(1)
    story.answer(write)
    assert story.kinds() == kinds


@pytest.mark.parametrize("fenced, code, kinds", [
    (True, GOOD, ["access"]), (True, CONFLICT, []), (False, CONFLICT, ["access"]), (False, GOOD, []),
    (False, "03/0C/00", ["code"])])
def test_a_write_is_answered_by_a_table_of_its_time(story, fenced, code, kinds):
    if fenced:
        story.tell(A, FENCE)
        story.reads(B, PREEMPTED)
    story.answer(story.write(), code)
    assert story.kinds() == kinds


@pytest.mark.parametrize("code, stamp, kinds", [
    (GOOD, 1, []), (GOOD, 0, ["block"]), (None, 0, []), (None, 1, []), (ABORTED, 1, ["block"])])
def test_an_acknowledged_write_stays_and_a_refused_one_never_lands(story, code, stamp, kinds):
    story.answer(story.write(), code)
    story.disk(stamp)
    assert story.kinds() == kinds


@pytest.mark.parametrize("later, kinds", [([OTHER_B], ["block"]), ([B], []), ([B, B], ["block"])])
def test_a_write_that_was_given_up_may_be_overtaken_only_once_and_within_its_server(empty, later, kinds):
    empty.answer(empty.write(), None)
    empty.close(B)
    for stamp, nexus in enumerate(later, 2):
        empty.answer(empty.send(nexus, block=B * DEPTH, stamp=stamp))
    empty.disk(1)
    assert empty.kinds() == kinds


@pytest.mark.parametrize("olds, counter, kinds", [
    ((0, 1), 2, []), ((0, 0), 1, ["counter"]), ((0, 1), 1, ["counter"]), ((0, 1), 3, ["counter"])])
def test_the_counter_has_each_increment_once(story, olds, counter, kinds):
    for nexus, old in zip((A, B), olds):
        story.answer(story.send(nexus, old=old))
    story.disk(counter=counter)
    assert story.kinds() == kinds


def test_an_increment_may_not_land_after_its_fence_either(story):
    increment = story.send(B, old=0)
    story.tell(A, FENCE)
    story.disk()
    story.disk(counter=1, counted=B)
    story.answer(increment)
    assert story.kinds() == ["fence"]


def test_a_write_without_the_right_may_not_land_even_unanswered(story):
    story.tell(A, pr_out(scsi.PREEMPT, 0xA, 0xB, WE_RO))
    story.answer(story.write(), None)
    story.disk(1)
    assert story.kinds() == ["block"]


@pytest.mark.parametrize("event, kinds", [("dead", ["access"]), ("fault", [])])
def test_a_command_in_doubt_excuses_nothing_once_its_server_is_dead(story, event, kinds):
    story.tell(B, register(0xB), None)
    story.befalls(B, event)
    story.keys(2, 0xA, 0xB)
    story.tell(A, FENCE)
    story.reads(B, PREEMPTED)
    story.answer(story.write())
    assert story.kinds() == kinds


def test_a_dead_servers_change_may_follow_a_report_that_lacks_it(story):
    story.tell(B, register(0xC), None)
    story.befalls(B, "dead")
    story.keys(2, 0xA, 0xB)
    story.keys(3, 0xA, 0xC)
    assert story.kinds() == []
    story.keys(2, 0xA, 0xB)
    assert story.kinds() == ["order"]


def test_only_a_fence_that_shuts_a_nexus_out_is_counted(story):
    story.tell(A, FENCE)
    story.reads(B, PREEMPTED)
    story.tell(B, register(0xB))
    story.tell(A, pr_out(scsi.RELEASE, 0xA, type=WE_RO))
    story.tell(A, FENCE)
    assert [story.effects()[effects.FENCES], story.kinds()] == [1, []]


@pytest.mark.parametrize("code, stamp, kinds", [
    (GOOD, 0, []), (GOOD, 1, ["block"]), (None, 0, []), (None, 1, []), (ABORTED, 0, ["block"])])
def test_an_unmap_zeroes_its_block_unless_it_is_refused(story, code, stamp, kinds):
    story.befalls(B, "serving", backend="fileio")
    story.answer(story.write())
    story.disk(1)
    story.answer(story.write(0), code)
    story.disk(stamp)
    assert [story.kinds(), story.effects()["UNMAP through fileio"]] == [kinds, stamp == 0]


@pytest.mark.parametrize("is_early, code, stamp, kinds", [
    (True, GOOD, 0, ["fence"]), (False, CONFLICT, 1, []), (False, CONFLICT, 0, ["fence", "block"])])
def test_a_fenced_hosts_unmap_changes_no_block(story, is_early, code, stamp, kinds):
    story.answer(story.write())
    unmap = is_early and story.write(0)
    story.tell(A, FENCE)
    story.disk(1)
    story.reads(B, PREEMPTED)
    unmap = unmap or story.write(0)
    story.disk(stamp)
    story.answer(unmap, code)
    assert [story.kinds(), story.effects()[effects.FENCED_UNMAP]] == [kinds, not is_early]


@pytest.mark.parametrize("flags, count, kinds", [
    (ALL_TG_PT, 3, []), (ALL_TG_PT, 2, ["order"]), (0, 3, ["order"])])
def test_all_tg_pt_includes_the_port_of_a_dead_server(empty, flags, count, kinds):
    empty.befalls(A, "dead")
    empty.keys(0)
    empty.tell(B, register(0xB, flags))
    empty.keys(1, *[0xB] * count)
    assert [empty.kinds(), empty.effects()[effects.ABSENT_PORT]] == [kinds, count == 3]


@pytest.mark.parametrize("flags, kinds", [(ALL_TG_PT, []), (0, ["access"])])
def test_all_tg_pt_admits_the_hosts_other_path(story, flags, kinds):
    story.tell(B, register(0xB, flags))
    story.answer(story.send(OTHER_B, block=OTHER_B * DEPTH, stamp=1))
    assert [story.kinds(), story.effects()[effects.ABSENT_PORT]] == [kinds, 0]


@pytest.mark.parametrize("command, code, kinds", [
    ("read", CONFLICT, []), ("read", GOOD, ["access"]), ("write", CONFLICT, []), ("write", GOOD, ["access"]),
    (RESERVE_6, CONFLICT, []), (RESERVE_6, GOOD, ["order"]), (register(0xB), GOOD, ["order"])])
def test_reserve_6_excludes_the_sessions_of_other_servers(held, command, code, kinds):
    held.tell(B, RELEASE_6)
    held.answer(held.write() if command == "write" else held.send(B, read=True) if command == "read" else
                held.ask(B, command), code)
    assert held.kinds() == kinds
    assert held.effects()[effects.EXCLUSION] == (code == CONFLICT and command != RESERVE_6)


def reset(story, code=GOOD, through=C):
    story.answer(story.befalls(through, "reset"), code)


@pytest.mark.parametrize("end, effect", [
    (lambda story: story.close(A), effects.BY_SESSION), (lambda story: story.restart(A), effects.BY_SERVER),
    (lambda story: reset(story) or story.reads(B, WAS_RESET), effects.BY_RESET),
    (lambda story: story.tell(A, RELEASE_6), None)])
def test_reserve_6_ends_with_its_session_its_server_or_a_reset(held, end, effect):
    end(held)
    held.tell(B, RESERVE_6)
    assert held.kinds() == []
    assert [each for each in held.effects() if "ended" in each] == [effect] * bool(effect)


@pytest.mark.parametrize("other", [lambda story: story.close(C), lambda story: story.restart(C)])
def test_reserve_6_outlasts_another_session_and_another_server(held, other):
    held.reads(C, CONFLICT)
    other(held)
    held.tell(B, RESERVE_6)
    assert held.kinds() == ["order"]


@pytest.mark.parametrize("later, kinds", [((), []), ((NOT_READY,), []), ((CONFLICT,), ["order"])])
def test_reserve_6_may_end_before_its_host_finds_the_session_gone_but_not_while_it_serves(held, later, kinds):
    held.tell(B, RESERVE_6)
    held.reads(A, *later)
    held.close(A)
    assert held.kinds() == kinds


@pytest.mark.parametrize("seconds, events, kinds", [
    (5, ["healed"], []), (60, ["healed"], ["order"]), (60, ["fault"], []),
    (60, ["fault", "healed"], ["order"])])
def test_reserve_6_does_not_outlive_its_session_for_long_in_a_healthy_cluster(held, seconds, events, kinds):
    held.close(A)
    for event in events:
        held.note(event)
    held.time += seconds
    held.disk()
    held.tell(B, RESERVE_6, CONFLICT)
    assert held.kinds() == kinds


@pytest.mark.parametrize("is_repeated, kinds", [(False, []), (True, ["order"])])
def test_reserve_6_that_is_repeated_in_a_new_session_outlasts_the_old_one(held, is_repeated, kinds):
    held.close(A)
    if is_repeated:
        held.tell(A, RESERVE_6)
    held.tell(B, RESERVE_6)
    assert held.kinds() == kinds


@pytest.mark.parametrize("outcome, code, kinds", [
    (GOOD, CONFLICT, ["order"]), (None, CONFLICT, []), (None, GOOD, [])])
def test_a_reset_ends_reserve_6_and_one_that_has_failed_may_have(held, outcome, code, kinds):
    reset(held, outcome)
    held.tell(B, RESERVE_6, code)
    assert held.kinds() == kinds


@pytest.mark.parametrize("healings, kinds", [(1, []), (2, ["order"])])
def test_a_failed_reset_excuses_nothing_once_every_server_has_moved_on(empty, healings, kinds):
    reset(empty, None)
    for _ in range(healings):
        empty.note("healed")
    empty.tell(A, RESERVE_6)
    empty.tell(B, RESERVE_6)
    assert empty.kinds() == kinds


def test_one_reset_may_end_two_reservations(held):
    running = held.befalls(A, "reset")
    held.tell(B, RESERVE_6)
    held.tell(C, RESERVE_6)
    held.answer(running)
    assert held.kinds() == []


@pytest.mark.parametrize("through, kinds", [(B, []), (C, ["block"])])
def test_only_on_a_resets_own_server_may_an_aborted_write_have_landed(story, through, kinds):
    write = story.write()
    reset(story, through=through)
    story.answer(write, ABORTED)
    story.disk(1)
    assert story.kinds() == kinds


def drain(story, drained=True, code=GOOD):
    story.answer(story.befalls(B, "drain", drained=drained), code)


@pytest.mark.parametrize("requests, code, kinds", [
    ([], IN_STANDBY, ["standby"]), ([(True, GOOD)], IN_STANDBY, []), ([(True, GOOD)], GOOD, ["standby"]),
    ([(True, None)], IN_STANDBY, []), ([(True, None)], GOOD, []),
    ([(True, GOOD), (False, None)], IN_STANDBY, []), ([(True, GOOD), (False, None)], GOOD, []),
    ([(True, GOOD), (False, GOOD)], GOOD, []), ([(True, GOOD), (False, GOOD)], IN_STANDBY, ["standby"])])
def test_a_port_is_on_standby_just_while_its_server_is_drained(empty, requests, code, kinds):
    for request in requests:
        drain(empty, *request)
    empty.answer(empty.write(), code)
    assert [empty.kinds(), empty.effects()[effects.STANDBY]] == [kinds, code == IN_STANDBY]


def test_a_drain_outlasts_a_restart(empty):
    drain(empty)
    empty.restart(B)
    empty.reads(B, GOOD)
    assert empty.kinds() == ["standby"]


@pytest.mark.parametrize("nexus, code, kinds", [
    (B, GOOD, []), (B, IN_STANDBY, ["standby"]), (C, IN_STANDBY, ["standby"])])
def test_a_drained_server_still_serves_reservation_commands(empty, nexus, code, kinds):
    drain(empty)
    empty.tell(nexus, register(0xB), code)
    assert empty.kinds() == kinds


@pytest.mark.parametrize("stamp, kinds", [(1, []), (0, ["standby"])])
def test_no_write_lands_through_a_server_once_its_drain_has_returned(empty, stamp, kinds):
    write = empty.write()
    drain(empty)
    empty.disk(stamp)
    empty.disk(1)
    empty.answer(write)
    assert empty.kinds() == kinds


CAUSES = {
    PREEMPTED: lambda story: story.tell(A, FENCE),
    RELEASED: lambda story: story.tell(A, pr_out(scsi.RELEASE, 0xA, type=WE_RO)),
    CLEARED: lambda story: story.tell(A, pr_out(scsi.CLEAR, 0xA)),
    WAS_RESET: reset,
    ACCESS_CHANGED: lambda story: story.answer(story.befalls(C, "drain", drained=True))}


@pytest.mark.parametrize("code", CAUSES)
@pytest.mark.parametrize("times, kinds", [(0, ["attention"]), (1, []), (2, ["attention"])])
def test_a_unit_attention_comes_once_before_the_next_command_runs(story, code, times, kinds):
    CAUSES[code](story)
    story.reads(B, BUSY, *[code] * times, GOOD)
    assert [story.kinds(), story.effects()[code]] == [kinds, times > 0]


@pytest.mark.parametrize("code", [*CAUSES, scsi.CAPACITY_CHANGED, scsi.INQUIRY_CHANGED])
def test_a_unit_attention_needs_a_cause(story, code):
    story.reads(B, code)
    assert story.kinds() == ["attention"]


@pytest.mark.parametrize("nexus", [A, OTHER_B, C])
def test_neither_the_sender_nor_a_bystander_is_owed_one(story, nexus):
    story.tell(A, FENCE)
    story.reads(nexus, PREEMPTED)
    assert story.kinds() == ["attention"]


@pytest.mark.parametrize("code", CAUSES)
def test_a_unit_attention_may_not_come_after_a_command_that_has_run(story, code):
    CAUSES[code](story)
    story.reads(B, None, GOOD, code)
    assert story.kinds() == ["attention"]


def test_a_conflict_may_not_pass_a_unit_attention_either(story):
    story.tell(A, FENCE)
    story.answer(story.write(), CONFLICT)
    assert story.kinds() == ["attention"]


def test_commands_that_race_with_the_cause_or_with_the_report_may_run(story):
    early, fence = story.send(B, read=True), story.ask(A, FENCE)
    story.reads(B, GOOD)
    story.answer(fence)
    story.answer(early)
    carrier = story.send(B, read=True)
    story.reads(B, GOOD)
    story.answer(carrier, PREEMPTED)
    assert story.kinds() == []


def test_a_unit_attention_may_come_before_its_cause_is_answered_but_then_not_again(story):
    fence = story.ask(A, FENCE)
    story.reads(B, PREEMPTED)
    story.answer(fence)
    assert story.kinds() == []
    story.reads(B, PREEMPTED)
    assert story.kinds() == ["attention"]


@pytest.mark.parametrize("times, kinds", [(1, []), (2, []), (3, ["attention"])])
def test_two_causes_may_share_a_report(story, times, kinds):
    for _ in range(2):
        story.tell(A, pr_out(scsi.RELEASE, 0xA, type=WE_RO))
        story.tell(A, pr_out(scsi.RESERVE, 0xA, type=WE_RO))
    story.reads(B, *[RELEASED] * times, GOOD)
    assert story.kinds() == kinds


@pytest.mark.parametrize("outcome, codes, kinds", [
    (None, [GOOD], []), (None, [GOOD, PREEMPTED], []), (None, [PREEMPTED] * 2, ["attention"]),
    (BUSY, [PREEMPTED], ["attention"])])
def test_a_change_in_doubt_may_raise_one(story, outcome, codes, kinds):
    story.tell(A, FENCE, outcome)
    story.reads(B, *codes)
    assert story.kinds() == kinds


@pytest.mark.parametrize("code", CAUSES)
@pytest.mark.parametrize("loss, may_lose", [
    (lambda story: story.close(B), [WAS_RESET, ACCESS_CHANGED]), (lambda story: story.restart(B), CAUSES),
    (lambda story: story.reads(B, None), CAUSES), (lambda story: story.reads(B, NOT_READY), CAUSES),
    (lambda story: story.reads(B, ABORTED), []), (lambda story: story.restart(C), [])],
    ids=["session", "server", "status", "withdrawal", "abort", "another-server"])
def test_what_may_lose_a_unit_attention(story, code, loss, may_lose):
    CAUSES[code](story)
    loss(story)
    story.reads(B, GOOD)
    assert story.kinds() == ([] if code in may_lose else ["attention"])


def test_a_restart_does_not_bring_back_one_that_was_reported(story):
    story.tell(A, FENCE)
    story.reads(B, PREEMPTED)
    story.restart(B)
    story.reads(B, PREEMPTED)
    assert story.kinds() == ["attention"]


@pytest.mark.parametrize("seconds, kinds", [(1, []), (60, ["attention"])])
def test_a_servers_absence_may_change_its_group_any_number_of_times(story, seconds, kinds):
    story.restart(C)
    story.reads(B, ACCESS_CHANGED, GOOD, ACCESS_CHANGED)
    story.note("healed")
    story.time += seconds
    story.reads(B, GOOD, ACCESS_CHANGED)
    assert story.kinds() == kinds


@pytest.mark.parametrize("nexus, kinds", [(A, []), (B, ["attention"])])
def test_only_the_holder_of_reserve_6_is_told_that_its_server_has_withdrawn(held, nexus, kinds):
    held.reads(B, CONFLICT)
    held.reads(nexus, WAS_RESET, NOT_READY)
    assert held.kinds() == kinds
