# SPDX-License-Identifier: GPL-2.0-only
"""Each unit attention that is reported was owed, and each that is owed comes before the next command runs.

A server keeps those of its own nexuses in memory. Those of reservations outlive a session, and the others
need not. All may go when the server loses the unit, and one may go with a command that gets no status.
"""
import bisect
import collections
import math

from .. import scsi
from ..scsi import ACCESS_CHANGED, CONFLICT, GOOD, WAS_RESET
from .model import NEXUSES
from .record import WITHDRAWN, Spans, Violation

# It was raised, if at all, between start and end. With is_sure it was.
Cause = collections.namedtuple("Cause", "start end is_sure")
# Power on, the loss of a nexus, and a change of the LUNs: LIO raises these, by rules of its own.
LIOS_OWN = "06/29/00", "06/29/07", "06/3F/0E"
OF_A_SESSION = WAS_RESET, ACCESS_CHANGED
# For so many seconds after a server is back, the others may still be learning of that.
BOARD_LAG = 5


def _shows_none_pending(command):
    """A COMPARE AND WRITE that times out on the cluster's lock gets its conflict first."""
    return command["code"] in (GOOD, scsi.MISCOMPARE) or \
        (command["code"] in (CONFLICT, scsi.IN_STANDBY) and command["kind"] != "increment")


class Attentions:
    """It needs the notes of Access and Drains. delivered counts, by code, those that had to come and did."""

    def __init__(self, record, holders):
        self.record, self.delivered = record, collections.Counter()
        self.causes = collections.defaultdict(list)
        self._add_changes()
        self._add_resets(holders)
        self._add_drains()
        self.unsettled = self._comings_and_goings()

    def _add_changes(self):
        for change in self.record.of("change"):
            for owed in change.get("may_raise", ()):
                self.causes[owed].append(Cause(change["id"], change.get("settled", math.inf),
                                               change["code"] == GOOD and owed in change["must_raise"]))

    def _add_resets(self, holders):
        """The holder of RESERVE(6) is told besides of its loss: to a reset, or when its server withdraws."""
        lines, sessions = [line for line, _ in holders], self.record.sessions
        for reset in self.record.of("reset"):
            start, end = reset["id"], reset["end"]
            during = holders[bisect.bisect_left(lines, start) - 1:bisect.bisect_right(lines, end)]
            for nexus in range(NEXUSES):
                self.causes[nexus, WAS_RESET].append(Cause(start, end, reset["code"] == GOOD))
            for holder in set().union(*(each for _, each in during)) - {None}:
                self.causes[sessions[holder].nexus, WAS_RESET].append(Cause(start, end, False))
        for holder in set().union(*(each for _, each in holders)) - {None}:
            session = sessions[holder]
            if session.broken < math.inf:
                self.causes[session.nexus, WAS_RESET].append(Cause(session.lasted, session.broken, False))

    def _add_drains(self):
        for request in self.record.of("drain"):
            for nexus in range(NEXUSES):
                self.causes[nexus, ACCESS_CHANGED].append(
                    Cause(request["id"], request["settled"], request["changes"]))

    def _comings_and_goings(self):
        """The spans in which a server leaves or returns. Its group's state can change any number of times."""
        events, named, spans = self.record.events, self.record.named, []
        healed = [event["id"] for event in named["healed"]]
        for event in named["serving"] + named["dead"]:
            at = bisect.bisect(healed, event["id"])
            end = math.inf if at == len(healed) else bisect.bisect(
                events, events[healed[at] - 1]["time"] + BOARD_LAG, key=lambda each: each["time"])
            spans.append((healed[at - 1] if at else 0, end))
        return spans

    def _check_owed(self, nexus, code, reports, ran):
        """Gives each report a cause of its own: of those that it can have, the one that expires first."""
        causes = sorted(self.causes[nexus, code], reverse=True)
        unsettled = self.unsettled if code == ACCESS_CHANGED else ()
        many = Spans((start, ran.next_after(end)[0]) for start, end in unsettled)
        expiries = []
        for start, end in sorted(reports, key=lambda span: span[1]):
            while causes and causes[-1].start < end:
                bisect.insort(expiries, ran.next_after(causes.pop().end)[0])
            at = bisect.bisect(expiries, start)
            if many.overlap(start, end):
                continue
            if at == len(expiries):
                yield Violation("attention", end, f"nexus {nexus} was not owed {code}, or has had it")
            del expiries[at:at + 1]

    def _check_delivered(self, nexus, code, reports, ran, losses):
        for cause in self.causes[nexus, code]:
            end, id = ran.next_after(cause.end)
            if not cause.is_sure or not id:
                continue
            session = self.record.sessions[self.record.commands[id]["session"]]
            if reports.overlap(cause.start, end):
                self.delivered[code] += 1
            elif not losses.overlap(cause.start, end) and \
                    (code not in OF_A_SESSION or session.began < cause.start):
                yield Violation("attention", end, f"nexus {nexus} was owed {code} since line {cause.start}")

    def _losses(self, commands, ran):
        """A command whose connection has gone can still reach the server's check a little later."""
        return Spans([
            *((each["id"], ran.next_after(each["end"])[0]) for each in commands if each["code"] is None),
            *((each["id"], each["end"]) for each in commands if each["code"] in WITHDRAWN),
            *((event["id"], event["id"]) for event in self.record.named["serving"]
              if event["server"] == commands[0]["server"])])

    def _check_nexus(self, nexus, commands):
        ran = Spans((each["id"], each["end"]) for each in commands if _shows_none_pending(each))
        losses, reports = self._losses(commands, ran), collections.defaultdict(list)
        for each in commands:
            if (each["code"] or "").startswith("06/") and each["code"] not in LIOS_OWN:
                reports[each["code"]].append((each["id"], each["end"]))
        for code in sorted({*reports, *(code for owed, code in self.causes if owed == nexus)}):
            yield from self._check_owed(nexus, code, reports[code], ran)
            yield from self._check_delivered(nexus, code, Spans(reports[code]), ran, losses)

    def check(self):
        by_nexus = collections.defaultdict(list)
        for command in self.record.commands.values():
            if "nexus" in command:
                by_nexus[command["nexus"]].append(command)
        return [violation for each in by_nexus.items() for violation in self._check_nexus(*each)]
