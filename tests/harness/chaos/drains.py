# SPDX-License-Identifier: GPL-2.0-only
"""A port is on standby while its server is drained, and only then. No I/O goes through it meanwhile."""
import collections
import math

from ..scsi import GOOD, IN_STANDBY
from .history import has_changed
from .record import Spans, Violation, did_nothing, is_in_doubt


class Drains:
    """possible and sure have, by server, the spans in which it may be drained, and in which it is.

    It notes in a drain or a resumption whether that surely changes the state, and by when it is settled.
    """

    def __init__(self, record):
        self.record, requests = record, collections.defaultdict(list)
        for request in record.of("drain"):
            requests[request["server"]].append(request)
        self.possible, self.sure = {}, {}
        for server, own in requests.items():
            self._follow(server, own)

    def _follow(self, server, requests):
        possible, sure, drained = [], [], False
        for at, request in enumerate(requests):
            later, is_done = requests[at + 1:], request["code"] == GOOD
            request["changes"] = is_done and drained == (not request["drained"])
            request["settled"] = min((each["end"] for each in requests[at:] if each["code"] == GOOD),
                                     default=math.inf)
            drained = request["drained"] if is_done else None
            resumptions = [each for each in later if not each["drained"]]
            if request["drained"]:
                possible.append((request["id"], resumptions[0] if resumptions else None))
            if drained:
                sure.append((request["end"], resumptions[0]["id"] if resumptions else math.inf))
        self.possible[server] = Spans((start, end["settled"] if end else math.inf) for start, end in possible)
        self.sure[server] = Spans(sure)

    def _check_answers(self):
        never = Spans([])
        for command in self.record.of("read", "write", "increment", "change", "report"):
            code, server, span = command["code"], command["server"], (command["id"], command["end"])
            is_io = "cdb" not in command
            if code == IN_STANDBY and not (is_io and self.possible.get(server, never).overlap(*span)):
                yield Violation("standby", command["end"], f"that {command['kind']} had to be served")
            elif is_io and self.sure.get(server, never).cover(*span) and \
                    not is_in_doubt(code) and not did_nothing(code):
                yield Violation("standby", command["end"], f"a drained server has answered with {code}")

    def _check_disk(self):
        nexuses = {(each.nexus, each.server) for each in self.record.sessions.values()}
        looks = self.record.named["disk"]
        for before, after in zip(looks, looks[1:]):
            drained = [server for server, sure in self.sure.items() if sure.cover(before["id"], after["id"])]
            for nexus, server in nexuses if drained else ():
                if server in drained and has_changed(nexus, before, after):
                    yield Violation("standby", after["id"], f"nexus {nexus} has written since the drain")

    def check(self):
        return [*self._check_answers(), *self._check_disk()]
