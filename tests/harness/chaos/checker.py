# SPDX-License-Identifier: GPL-2.0-only
"""Judges a history by what hosts saw and what the disk held. It knows nothing of the servers.

python3 -m harness.chaos.checker FILE prints the violations of a history that has been kept.
"""
import collections
import sys

from ..scsi import CONFLICT, GOOD, MISCOMPARE
from . import effects, history
from .access import Access
from .attentions import Attentions
from .drains import Drains
from .history import COUNTER
from .record import Record, Violation, did_nothing

Verdict = collections.namedtuple("Verdict", "violations effects")


def may_have_landed(command):
    return command["code"] is None and not command.get("refused")


def check_blocks(record):
    """A block has its last acknowledged write, or a later one that was not refused.

    So a write that its host has given up must not land after that host's next through another server.
    Within one server nothing orders two sessions, and the next write may overtake it.
    """
    possible, given_up = collections.defaultdict(lambda: {0}), collections.defaultdict(list)
    for line, event in enumerate(record.events, 1):
        command = record.commands.get(event["id"], {})
        if event["event"] == "disk":
            for block, stamp in enumerate(event["stamps"]):
                if block != COUNTER and stamp not in possible[block]:
                    yield Violation("block", line, f"block {block} has {stamp}, not one of {possible[block]}")
                    possible[block].add(stamp)
        elif "stamp" not in command:
            pass
        elif event["event"] == "send" and (command["code"] == GOOD or may_have_landed(command)):
            possible[command["block"]].add(command["stamp"])
        elif may_have_landed(command):
            given_up[command["block"]].append(command)
        elif command["code"] == GOOD:
            possible[command["block"]] = {command["stamp"]} | {
                each["stamp"] for each in given_up.pop(command["block"], ())
                if each["server"] == command["server"] and each["session"] != command["session"]}


def check_counter(record):
    """Each acknowledged increment is from a value of its own, and the disk has them all."""
    taken, highest, in_doubt, sent = set(), -1, 0, 0
    for line, event in enumerate(record.events, 1):
        command = record.commands.get(event["id"], {})
        if event["event"] == "disk":
            if not highest < event["stamps"][COUNTER] <= sent + in_doubt:
                yield Violation("counter", line, f"it is {event['stamps'][COUNTER]} after {len(taken)}")
        elif "old" in command and event["event"] == "send":
            sent += command["code"] == GOOD
            in_doubt += may_have_landed(command)
        elif "old" in command and command["code"] == GOOD:
            if command["old"] in taken:
                yield Violation("counter", line, f"two hosts have incremented it from {command['old']}")
            taken.add(command["old"])
            highest = max(highest, command["old"])


def check_codes(record):
    for command in record.of("read", "write", "increment"):
        code = command["code"]
        if code not in (None, GOOD, CONFLICT, "old" in command and MISCOMPARE) and not did_nothing(code):
            yield Violation("code", command["id"], f"that {command['kind']} was answered with {code}")


def judge(events):
    record = Record(events)
    access = Access(record)
    violations = [*access.violations, *Drains(record).check(), *check_blocks(record), *check_counter(record),
                  *check_codes(record)]
    attentions = Attentions(record, access.holders)
    # Without an order, nobody knows which were owed.
    if access.table.orders:
        violations += attentions.check()
    return Verdict(violations, effects.count(record, access, attentions))


def check(events):
    return judge(events).violations


if __name__ == "__main__":
    verdict = judge(history.read(sys.argv[1]))
    for each in verdict.violations:
        print(f"{sys.argv[1]}:{each.line}: {each.text}")
    print(*(f"{verdict.effects[name]:8} {name}" for name in sorted(effects.ALL)), sep="\n")
    sys.exit(bool(verdict.violations))
