# SPDX-License-Identifier: GPL-2.0-only
"""One order explains all answers; reads and writes obey it; and a fenced host's blocks stand still."""
import collections
import math

from .. import scsi
from ..scsi import CONFLICT, GOOD
from . import model
from .history import has_changed
from .orders import Reservations
from .record import Violation, did_nothing, is_in_doubt

# The servers learn of a session's end by themselves, but must have after so many seconds without a fault.
SPC2_GRACE = 30


class Access:
    """It notes in a write whether its nexus was fenced, and in one in doubt whether it was surely refused.

    fences counts those that were answered, and shut out a nexus on another server. holders lists each
    moment at which the sessions that may hold RESERVE(6) changed, with those; None stands for nobody.
    """

    def __init__(self, record):
        self.record, self.table, self.violations = record, Reservations(), []
        self.fences, self.holders, self.outage, self.is_healthy = 0, [(0, {None})], None, True
        self.servers = {each.nexus: each.server for each in record.sessions.values()}
        self.running = {}  # by id, whom the tables of its time have admitted, and whom refused
        self.frozen = {}  # by fenced nexus, the last look at the disk since, or None
        self.closed = collections.deque()
        last_seen = {each.lasted: id for id, each in record.sessions.items() if each.broken < math.inf}
        for self.line, event in enumerate(record.events, 1):
            before = self.table.admitted, self.table.refused
            if self.line in last_seen:
                self.table.let_lapse(last_seen[self.line])
            self._follow(event, record.commands.get(event["id"]))
            while self.is_healthy and self.closed and self.closed[0]["time"] + SPC2_GRACE < event["time"]:
                self.table.expire(self.closed.popleft()["session"])
            if not self.table.orders:
                self._object("order", "no order of the reservation commands gives this answer")
                return
            if self.table.holders != self.holders[-1][1]:
                self.holders.append((self.line, self.table.holders))
            if (self.table.admitted, self.table.refused) != before:
                self._apply_rights(self.table.admitted, self.table.refused)

    def _object(self, kind, text):
        self.violations.append(Violation(kind, self.line, text))

    def _apply_rights(self, admitted, refused):
        self.frozen = {nexus: disk for nexus, disk in self.frozen.items() if not admitted >> nexus & 1}
        self.running = {id: (masks[0] | admitted, masks[1] | refused) for id, masks in self.running.items()}

    def _follow(self, event, command):
        kind = event["event"]
        if kind == "disk":
            self._look(event)
        elif kind == "fault":
            self.is_healthy = False
        elif kind == "healed":
            self._heal()
        elif kind == "dead":
            self.table.bury(event["server"], event["id"])
        elif kind == "closed":
            self.closed.append(event)
        elif command and not did_nothing(command["code"]):
            self._end(command) if kind == "answer" else self._begin(command)

    def _heal(self):
        self.is_healthy = True
        if self.outage in self.table.pending:
            self.table.forget(self.outage, self.line)
        self.table.resets = {id for id in self.table.resets if self.record.commands[id]["end"] > self.line}

    def _look(self, disk):
        for nexus, before in self.frozen.items():
            if before and has_changed(nexus, before, disk):
                self._object("fence", f"nexus {nexus} has changed a block after its fence")
            self.frozen[nexus] = disk

    def _begin(self, command):
        kind = command["kind"]
        if kind in ("read", "write", "increment"):
            command["fenced"] = command["nexus"] in self.frozen
            self.running[command["id"]] = self.table.admitted, self.table.refused
        elif kind == "reset":
            self.table.begin_reset(command)
        elif kind == "outage":
            self.outage = command["id"]
            self.table.begin(command)
        elif kind == "change" or (kind == "report" and not is_in_doubt(command["code"])):
            self.table.begin(command)

    def _end(self, command):
        if command["id"] in self.running:
            self._end_io(command)
        elif command["id"] in self.table.pending and not is_in_doubt(command["code"]):
            self.table.resets.discard(command["id"])
            self._end_reservation(command, self.table.end(command))

    def _end_io(self, command):
        bit = command["nexus"] + model.NEXUSES * (command["kind"] == "read")
        admitted, refused = (mask >> bit & 1 for mask in self.running.pop(command["id"]))
        if is_in_doubt(command["code"]):
            command["refused"] = not admitted
        elif not (refused if command["code"] == CONFLICT else admitted):
            self._object("access", f"no table of its time gives that {command['kind']} {command['code']}")

    def _end_reservation(self, command, fenced):
        is_fence = command["kind"] == "change" and command["cdb"][:2] == bytes([0x5F, scsi.PREEMPT_ABORT])
        if command["code"] != GOOD or not (is_fence or command["kind"] == "report"):
            return
        victims = [nexus for nexus in self.servers if fenced >> nexus & 1]
        self.fences += is_fence and any(self.servers[nexus] != command["server"] and
                                        command["victims"] >> nexus & 1 for nexus in victims)
        self.frozen = {nexus: None for nexus in victims if not self.table.admitted >> nexus & 1} | self.frozen
