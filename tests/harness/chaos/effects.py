# SPDX-License-Identifier: GPL-2.0-only
"""Counts what a history shows to have had its effect, so that no run passes for want of trying."""
import bisect
import collections
import math
import struct

from .. import scsi
from ..scsi import CONFLICT, GOOD
from .history import COUNTER, DEPTH
from .model import SERVERS, server_of
from .record import Spans

BACKENDS = "iblock", "fileio"
FENCES, INCREMENTS = "fences across servers", "increments"
FENCED_UNMAP = "UNMAP refused to a fenced host"
EXCLUSION = "RESERVE(6) shut out another server"
BY_SESSION, BY_SERVER, BY_RESET = (f"RESERVE(6) ended with {each}"
                                   for each in ("its session", "its server", "a reset"))
ABSENT_PORT = "ALL_TG_PT took in a dead server"
STANDBY = "I/O refused on standby"
# By what a run must do to bring them about.
OF_ANY_RUN = {FENCES, INCREMENTS,
              *(f"{kind} through {backend}" for kind in ("write", "UNMAP") for backend in BACKENDS)}
OF_KEYS = {FENCED_UNMAP, scsi.CLEARED, scsi.RELEASED, scsi.PREEMPTED}
OF_RESERVE_6 = {EXCLUSION, BY_SESSION, BY_RESET, scsi.WAS_RESET}
OF_A_DEATH = {BY_SERVER, ABSENT_PORT}
OF_A_DRAIN = {STANDBY, scsi.ACCESS_CHANGED}
ALL = OF_ANY_RUN | OF_KEYS | OF_RESERVE_6 | OF_A_DEATH | OF_A_DRAIN


def keys_of(data):
    return [key for key, in struct.iter_unpack(">Q", data[8:])]


def _landings(record):
    """Each change that a look at the disk shows."""
    backends, before = {}, None
    for event in record.events:
        if event["event"] == "serving":
            backends[event["server"]] = event["backend"]
        elif event["event"] == "disk":
            for block, stamp in enumerate(event["stamps"][:COUNTER] if before else ()):
                if stamp != before[block]:
                    yield f"{'write' if stamp else 'UNMAP'} through {backends.get(server_of(block // DEPTH))}"
            before = event["stamps"]


def _refusals(record, holders):
    lines = [line for line, _ in holders]
    for command in record.of("read", "write", "increment"):
        if command["code"] == scsi.IN_STANDBY:
            yield STANDBY
        elif command["code"] == CONFLICT:
            if command.get("stamp") == 0 and command.get("fenced"):
                yield FENCED_UNMAP
            at = bisect.bisect(lines, command["id"])
            if at == bisect.bisect(lines, command["end"]) and all(
                    each is not None and record.sessions[each].server != command["server"]
                    for each in holders[at - 1][1]):
                yield EXCLUSION


def _end_of(record, holder, start, end):
    """What has ended that session's RESERVE(6) between those moments, if only one thing can have."""
    session, causes = record.sessions[holder], set()
    for event in record.events[start - 1:end]:
        kind, command = event["event"], record.commands.get(event["id"], {})
        if kind == "dead" and event["server"] == session.server:
            causes.add(BY_SERVER)
        elif kind == "reset":
            causes.add(BY_RESET)
        elif kind == "outage" or (command.get("kind") == "change" and command["nexus"] == session.nexus):
            return None
    if not causes and session.broken < end:
        return BY_SESSION
    return causes.pop() if len(causes) == 1 else None


def _endings(record, holders):
    holder = doubted = None
    for line, sessions in holders:
        if holder is not None:
            doubted = doubted or line
            if holder not in sessions:
                yield _end_of(record, holder, doubted, line)
                holder = None
        if len(sessions) == 1:
            (holder,), doubted = sessions, None


def _absent_ports(record):
    """While a server is dead, a key that nobody had comes to be listed once for each server."""
    serving = record.named["serving"]
    down = Spans((dead["id"], min((each["id"] for each in serving if each["id"] > dead["id"] and
                                   each["server"] == dead["server"]), default=math.inf))
                 for dead in record.named["dead"])
    reports = [each for each in record.of("report") if each["cdb"][1] == 0 and each["code"] == GOOD]
    for before, after in zip(reports, reports[1:]):
        if down.cover(before["id"], after["end"]) and before["data"][:4] < after["data"][:4]:
            keys = collections.Counter(keys_of(after["data"]))
            if any(keys[key] == SERVERS for key in keys.keys() - set(keys_of(before["data"]))):
                yield ABSENT_PORT


def count(record, access, attentions):
    increments = sum(each["code"] == GOOD for each in record.of("increment"))
    found = collections.Counter({FENCES: access.fences, INCREMENTS: increments}) + attentions.delivered
    for part in (_landings(record), _refusals(record, access.holders), _endings(record, access.holders),
                 _absent_ports(record)):
        found.update(filter(None, part))
    return found
