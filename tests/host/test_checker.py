# SPDX-License-Identifier: GPL-2.0-only
"""The checker of cluster histories, on small ones that are right or wrong in one way."""
import struct

import pytest

from harness import scsi
from harness.chaos import checker
from harness.chaos.history import COUNTER, DEPTH
from harness.scsi import APTPL, BUSY, CONFLICT, GOOD, WE_RO, pr_out

A, B, C = range(3)
FENCE = pr_out(scsi.PREEMPT_ABORT, 0xA, 0xB, WE_RO)


def register(key):
    return pr_out(scsi.REGISTER_IGNORE, 0, key, flags=APTPL)


class Story(list):
    """A holds a registrants only reservation, and B is registered."""

    def __init__(self):
        self.tell(A, register(0xA))
        self.tell(B, register(0xB))
        self.tell(A, pr_out(scsi.RESERVE, 0xA, type=WE_RO))

    def note(self, event, **fields):
        self.append({"event": event, "id": len(self) + 1, **fields})
        return len(self)

    def ask(self, nexus, command):
        return self.note("send", nexus=nexus, server=nexus, cdb=command.cdb.hex(), out=command.out.hex())

    def answer(self, id, code=GOOD, data=b""):
        self.note("answer", id=id, code=code, data=data.hex())

    def tell(self, nexus, command, code=GOOD, data=b""):
        self.answer(self.ask(nexus, command), code, data)

    def keys(self, generation, *keys):
        self.tell(C, scsi.pr_in(0), GOOD, struct.pack(f">II{len(keys)}Q", generation, 8 * len(keys), *keys))

    def write(self, stamp=1):
        return self.note("send", nexus=B, server=B, block=B * DEPTH, stamp=stamp)

    def disk(self, stamp=0, counter=0, counted=A):
        self.note("disk", stamps=[stamp * (block == B * DEPTH) for block in range(COUNTER)] + [counter],
                  counted=counted)

    def kinds(self):
        return [violation.kind for violation in checker.check(self)]


@pytest.fixture
def story():
    return Story()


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
    story.answer(story.write(), code)
    assert story.kinds() == kinds


@pytest.mark.parametrize("code, stamp, kinds", [
    (GOOD, 1, []), (GOOD, 0, ["block"]), (None, 0, []), (None, 1, []), (scsi.ABORTED, 1, ["block"])])
def test_an_acknowledged_write_stays_and_a_refused_one_never_lands(story, code, stamp, kinds):
    story.answer(story.write(), code)
    story.disk(stamp)
    assert story.kinds() == kinds


@pytest.mark.parametrize("olds, counter, kinds", [
    ((0, 1), 2, []), ((0, 0), 1, ["counter"]), ((0, 1), 1, ["counter"]), ((0, 1), 3, ["counter"])])
def test_the_counter_has_each_increment_once(story, olds, counter, kinds):
    for nexus, old in enumerate(olds):
        story.answer(story.note("send", nexus=nexus, server=nexus, old=old))
    story.disk(counter=counter)
    assert story.kinds() == kinds


def test_an_increment_may_not_land_after_its_fence_either(story):
    increment = story.note("send", nexus=B, server=B, old=0)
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
    story.note(event, server=B)
    story.keys(2, 0xA, 0xB)
    story.tell(A, FENCE)
    story.answer(story.write())
    assert story.kinds() == kinds


def test_a_dead_servers_change_may_follow_a_report_that_lacks_it(story):
    story.tell(B, register(0xC), None)
    story.note("dead", server=B)
    story.keys(2, 0xA, 0xB)
    story.keys(3, 0xA, 0xC)
    assert story.kinds() == []
    story.keys(2, 0xA, 0xB)
    assert story.kinds() == ["order"]


def test_only_a_fence_that_shuts_a_nexus_out_is_counted(story):
    story.tell(A, FENCE)
    story.tell(B, register(0xB))
    story.tell(A, pr_out(scsi.RELEASE, 0xA, type=WE_RO))
    story.tell(A, FENCE)
    assert [checker.count_fences(story), story.kinds()] == [1, []]
