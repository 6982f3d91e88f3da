# SPDX-License-Identifier: GPL-2.0-only
"""A history, arranged for the checks. A moment is the number of a line."""
import bisect
import collections
import dataclasses
import itertools
import math

from .. import scsi
from ..scsi import CONFLICT, GOOD

Violation = collections.namedtuple("Violation", "kind line text")
WITHDRAWN = scsi.BECOMING_READY, scsi.NOT_READY


def is_in_doubt(code):
    """It may have happened or not. A save can fail with its record on the disk."""
    return code in (None, scsi.SAVE_FAILED)


def did_nothing(code):
    return not is_in_doubt(code) and (code in (scsi.BUSY, scsi.ABORTED) or code.startswith(("02/", "06/")))


class Spans:
    """Pairs of a first and a last moment."""

    def __init__(self, spans):
        self.spans = sorted(spans)
        self.starts = [start for start, _ in self.spans]
        self.latest = [-math.inf, *itertools.accumulate((end for _, end in self.spans), max)]
        self.soonest = [*itertools.accumulate(((end, start) for start, end in reversed(self.spans)), min,
                                              initial=(math.inf, 0))][::-1]

    def overlap(self, start, end):
        return self.latest[bisect.bisect_right(self.starts, end)] >= start

    def cover(self, start, end):
        return self.latest[bisect.bisect_right(self.starts, start)] >= end

    def next_after(self, moment):
        """Of those that start later, the end and the start of the first to end; or infinity and 0."""
        return self.soonest[bisect.bisect_right(self.starts, moment)]


@dataclasses.dataclass
class Session:
    """Its server surely had it, and the unit, from began to lasted. By broken, one of them had gone."""

    nexus: int
    server: int
    lasted: int
    began: float = math.inf
    broken: float = math.inf


def _kind(event):
    if event["event"] != "send":
        return event["event"]
    if "cdb" in event:
        return "report" if event["cdb"].startswith("5e") else "change"
    return "write" if "stamp" in event else "increment" if "old" in event else "read"


class Record:
    """commands has each event that begins something, by id, with its kind, its answer and its end."""

    def __init__(self, events):
        self.events, self.commands, self.sessions = events, {}, {}
        self.named = collections.defaultdict(list)
        for line, event in enumerate(events, 1):
            self.named[event["event"]].append(event)
            self._add(line, event)
        self._doubt_what_resets_aborted()

    def _add(self, line, event):
        if event["event"] in ("send", "reset", "drain", "outage"):
            command = self.commands[line] = {**event, "kind": _kind(event), "code": None, "end": math.inf}
            if "cdb" in event:
                command.update(cdb=bytes.fromhex(event["cdb"]), out=bytes.fromhex(event["out"]))
            if "session" in event and event["session"] not in self.sessions:
                self.sessions[event["session"]] = Session(event["nexus"], event["server"], line)
        elif event["event"] == "answer":
            command = self.commands[event["id"]]
            command.update(code=event["code"], data=bytes.fromhex(event["data"]), end=line)
            self._follow_session(self.sessions.get(command.get("session")), command)
        elif event["event"] == "closed" and (session := self.sessions.get(event["session"])):
            session.broken = min(session.broken, line)

    @staticmethod
    def _follow_session(session, command):
        if not session or session.broken < command["end"]:
            return
        if command["code"] in (GOOD, CONFLICT):
            session.began = min(session.began, command["end"])
            session.lasted = max(session.lasted, command["id"])
        elif command["code"] in WITHDRAWN and session.began < command["end"]:
            session.broken = command["end"]

    def _doubt_what_resets_aborted(self):
        """On a reset's own server, LIO answers TASK ABORTED even for a command that has run.

        A reset that has failed can go on working until each server has served a later command.
        """
        healed = [event["id"] for event in self.named["healed"]] + [math.inf] * 2
        by_server = collections.defaultdict(list)
        for reset in self.of("reset"):
            if reset["code"] != GOOD:
                reset.update(code=None, end=healed[bisect.bisect_left(healed, reset["end"]) + 1])
            by_server[reset["server"]].append((reset["id"], reset["end"]))
        resets = {server: Spans(spans) for server, spans in by_server.items()}
        for command in self.commands.values():
            if command["code"] == scsi.ABORTED and command["server"] in resets and \
                    resets[command["server"]].overlap(command["id"], command["end"]):
                command["code"] = None

    def of(self, *kinds):
        return [command for command in self.commands.values() if command["kind"] in kinds]
