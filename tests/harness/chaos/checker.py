# SPDX-License-Identifier: GPL-2.0-only
"""Judges a history by what hosts saw and what the disk held. It knows nothing of the servers.

python3 -m harness.chaos.checker FILE prints the violations of a history that has been kept.
"""
import collections
import math
import sys

from .. import scsi
from ..scsi import CONFLICT, GOOD
from . import history, model
from .history import COUNTER, DEPTH

MISCOMPARE = "0E/1D/00"
EVERYONE = (1 << model.NEXUSES) - 1
Violation = collections.namedtuple("Violation", "kind line text")
# One way in which the commands so far can be put in order. fenced has the nexuses that were aborted
# and have had no right to write since. placed maps the commands that are in the order, and await
# their answers, to those that were fenced by then.
Order = collections.namedtuple("Order", "state fenced placed")


def is_in_doubt(code):
    """It may have happened or not. A save can fail with its record on the disk."""
    return code in (None, scsi.SAVE_FAILED)


def did_nothing(code):
    return not is_in_doubt(code) and (code in (scsi.BUSY, scsi.ABORTED) or code.startswith(("02/", "06/")))


def report(command, data):
    """SPC-4 gives the keys no order."""
    is_keys = command["cdb"][:2] == b"\x5e\0"
    return (data[:8], sorted(data[at:at + 8] for at in range(8, len(data), 8))) if is_keys else data


def waits_for_fences(command):
    cdb = command["cdb"]
    return cdb[0] == 0x5E or cdb[1] == scsi.PREEMPT_ABORT


class Reservations:
    """Follows every order of the reservation commands in which the model gives their answers.

    A command in doubt may take effect until its nexus has the answer to a later one, and not after
    any PERSISTENT RESERVE OUT that was sent once its server had died. A report does not settle it:
    like I/O, that is served from the table in force while the dead server is being fenced.
    """

    def __init__(self):
        self.orders, self.pending = {Order(model.empty(), 0, frozenset())}, {}
        self._sum_up()

    def _sum_up(self):
        self.may_write = self.may_conflict = 0
        for state in {order.state for order in self.orders}:
            self.may_write |= model.writers(state)
            self.may_conflict |= EVERYONE & ~model.writers(state)

    @staticmethod
    def _settles(command, doubtful):
        return bool(command.get("out")) and doubtful.get("died", math.inf) < command["id"]

    def _place(self, order, command):
        if any(self._settles(self.pending[id], command) for id, _ in order.placed):
            return None
        if command["event"] == "outage":
            step = model.Step(model.restart(order.state), None, b"", 0)
        else:
            step = model.send(order.state, command["nexus"], command["cdb"], command["out"])
        if is_in_doubt(command["code"]):
            if step.state == order.state:
                return None
        elif (step.code, report(command, step.data)) != (command["code"], report(command, command["data"])):
            return None
        command["victims"] = command.get("victims", EVERYONE) & step.aborted
        shut_out = ~model.writers(step.state)
        fenced = (order.fenced | step.aborted) & shut_out
        return Order(step.state, fenced, frozenset(
            [(command["id"], fenced), *((id, mask & shut_out) for id, mask in order.placed)]))

    def begin(self, command):
        self.pending[command["id"]] = command
        work = [(order, [command]) for order in self.orders]
        while work:
            order, candidates = work.pop()
            for candidate in candidates:
                following = candidate["id"] not in dict(order.placed) and self._place(order, candidate)
                if following and following not in self.orders:
                    self.orders.add(following)
                    work.append((following, self.pending.values()))
        self._sum_up()

    def forget(self, id):
        del self.pending[id]
        self.orders = {order._replace(placed=frozenset(each for each in order.placed if each[0] != id))
                       for order in self.orders}
        self._sum_up()

    def bury(self, server, id):
        for each in self.pending.values():
            if each.get("server") == server and is_in_doubt(each["code"]):
                each.setdefault("died", id)

    def end(self, command):
        """Returns the nexuses that were surely fenced by then. No order is left if none will do."""
        self.orders = {order for order in self.orders if command["id"] in dict(order.placed)}
        fenced = EVERYONE
        for order in self.orders:
            fenced &= dict(order.placed)[command["id"]]
        for each in list(self.pending.values()):
            if each.get("nexus") == command["nexus"] or self._settles(command, each):
                self.forget(each["id"])
        return fenced


def _commands(events):
    """Each event that begins something, with its answer, by id."""
    commands = {}
    for event in events:
        if event["event"] in ("send", "outage"):
            commands[event["id"]] = event | {"code": None} | {
                field: bytes.fromhex(event[field]) for field in ("cdb", "out") if field in event}
        elif event["event"] == "answer":
            commands[event["id"]] |= {"code": event["code"], "data": bytes.fromhex(event["data"])}
    return commands


class Access:
    """One order explains all answers; writes obey it; and a fenced host's blocks stand still.

    fences counts those that were answered, and shut out a nexus on another server.
    """

    def __init__(self, events, commands):
        self.table, self.violations, self.fences, self.outage = Reservations(), [], 0, None
        self.servers = {each["nexus"]: each["server"] for each in commands.values() if "nexus" in each}
        self.writes = {}  # by id, whom the tables of its time have admitted, and whom refused
        self.frozen = {}  # by fenced nexus, the last look at the disk since, or None
        for self.line, event in enumerate(events, 1):
            self._follow(event, commands.get(event["id"]))
            if not self.table.orders:
                self._object("order", "no order of the reservation commands gives this answer")
                return
            may_write, may_conflict = self.table.may_write, self.table.may_conflict
            self.frozen = {nexus: disk for nexus, disk in self.frozen.items() if not may_write >> nexus & 1}
            self.writes = {id: (admitted | may_write, refused | may_conflict)
                           for id, (admitted, refused) in self.writes.items()}

    def _object(self, kind, text):
        self.violations.append(Violation(kind, self.line, text))

    def _follow(self, event, command):
        kind = event["event"]
        if kind == "outage":
            self.outage = event["id"]
            self.table.begin(command)
        elif kind == "healed" and self.outage in self.table.pending:
            self.table.forget(self.outage)
        elif kind == "dead":
            self.table.bury(event["server"], event["id"])
        elif kind == "disk":
            self._look(event)
        elif not command or did_nothing(command["code"]):
            pass
        elif "cdb" not in command and kind == "send":
            self.writes[event["id"]] = 0, 0
        elif "cdb" not in command:
            self._end_write(command)
        elif kind == "send" and (command["out"] or not is_in_doubt(command["code"])):
            self.table.begin(command)
        elif kind == "answer" and not is_in_doubt(command["code"]):
            self._end_command(command)

    def _look(self, disk):
        for nexus, before in self.frozen.items():
            blocks = [*range(nexus * DEPTH, (nexus + 1) * DEPTH), *[COUNTER] * (disk["counted"] == nexus)]
            if before and any(disk["stamps"][block] != before["stamps"][block] for block in blocks):
                self._object("fence", f"nexus {nexus} has changed a block after its fence")
            self.frozen[nexus] = disk

    def _end_write(self, command):
        admitted, refused = (mask >> command["nexus"] & 1 for mask in self.writes.pop(command["id"]))
        if is_in_doubt(command["code"]):
            # The later checks then know that it cannot have landed.
            command["code"] = None if admitted else CONFLICT
        elif not (refused if command["code"] == CONFLICT else admitted):
            self._object("access", f"no table of its time answers that write with {command['code']}")

    def _end_command(self, command):
        fenced = self.table.end(command)
        if command["code"] != GOOD or not waits_for_fences(command):
            return
        victims = [nexus for nexus in self.servers if fenced >> nexus & 1]
        self.fences += bool(command["out"]) and any(self.servers[nexus] != command["server"] and
                                                    command["victims"] >> nexus & 1 for nexus in victims)
        self.frozen = dict.fromkeys(victims) | self.frozen


def check_blocks(events, commands):
    """A block has its last acknowledged write, or a later one that was not refused.

    So a write that its host has given up must not land after that host's next, through whichever path.
    """
    possible = collections.defaultdict(lambda: {0})
    for line, event in enumerate(events, 1):
        command = commands.get(event["id"], {})
        if event["event"] == "disk":
            for block, stamp in enumerate(event["stamps"]):
                if block != COUNTER and stamp not in possible[block]:
                    yield Violation("block", line, f"block {block} has {stamp}, not one of {possible[block]}")
                    possible[block].add(stamp)
        elif "stamp" in command and event["event"] == "send" and command["code"] in (GOOD, None):
            possible[command["block"]].add(command["stamp"])
        elif "stamp" in command and command["code"] == GOOD:
            possible[command["block"]] = {command["stamp"]}


def check_counter(events, commands):
    """Each acknowledged increment is from a value of its own, and the disk has them all."""
    taken, in_doubt, sent = set(), 0, 0
    for line, event in enumerate(events, 1):
        command = commands.get(event["id"], {})
        if event["event"] == "disk":
            if not max(taken, default=-1) < event["stamps"][COUNTER] <= sent + in_doubt:
                yield Violation("counter", line, f"it is {event['stamps'][COUNTER]} after {len(taken)}")
        elif "old" in command and event["event"] == "send":
            sent += command["code"] == GOOD
            in_doubt += command["code"] is None
        elif "old" in command and command["code"] == GOOD:
            if command["old"] in taken:
                yield Violation("counter", line, f"two hosts have incremented it from {command['old']}")
            taken.add(command["old"])


def check_codes(events, commands):
    for id, command in commands.items():
        code = command["code"]
        if "cdb" not in command and code not in (None, GOOD, CONFLICT, "old" in command and MISCOMPARE) \
                and not did_nothing(code):
            yield Violation("code", id, f"that write was answered with {code}")


def check(events):
    commands = _commands(events)
    return Access(events, commands).violations + [
        violation for part in (check_blocks, check_counter, check_codes)
        for violation in part(events, commands)]


def count_fences(events):
    return Access(events, _commands(events)).fences


if __name__ == "__main__":
    found = check(history.read(sys.argv[1]))
    for each in found:
        print(f"{sys.argv[1]}:{each.line}: {each.text}")
    sys.exit(bool(found))
