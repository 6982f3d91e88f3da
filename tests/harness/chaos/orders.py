# SPDX-License-Identifier: GPL-2.0-only
"""The search for an order of the reservation commands in which the reference model gives their answers."""
import collections
import math

from .. import scsi
from . import model
from .record import is_in_doubt

EVERYONE = (1 << model.NEXUSES) - 1
# One way in which the commands so far can be put in order. holder is the session that has RESERVE(6).
# fenced has the nexuses that were aborted and have had no right to write since. placed maps the
# commands that are in the order, and await their answers, to those that were fenced by then.
Order = collections.namedtuple("Order", "state holder fenced placed")


def _agree(command, step):
    """SPC-4 gives the keys no order."""
    def keys(data):
        return data[:8], sorted(data[at:at + 8] for at in range(8, len(data), 8))

    form = keys if command["cdb"][:2] == b"\x5e\0" else bytes
    return step.code == command["code"] and form(step.data) == form(command["data"])


def _holder(order, state, command):
    """A host that repeats RESERVE(6) in a new session has it for as long as that one lasts."""
    nexus = model.spc2_holder(state)
    if nexus is None:
        return None
    is_taken = nexus == command["nexus"] and command["cdb"] == scsi.RESERVE_6.cdb
    return command["session"] if is_taken else order.holder


class Reservations:
    """Follows every such order.

    A command in doubt may take effect until its nexus has the answer to a later one, and not after
    any change that was sent once its server had died. A report does not settle it: like I/O, that
    is served from the table in force while the dead server is being fenced.

    RESERVE(6) can end at any moment once its session may have gone, and during a reset. A reset can
    end two, since it takes the one on its own server first.

    It notes in a command whom it aborts in every order (victims), and which unit attentions it raises
    in some (may_raise) and in all (must_raise). admitted and refused have a bit for each nexus's
    writes, and above those one for its reads.
    """

    def __init__(self):
        self.orders, self.pending = {Order(model.empty_cluster(), None, 0, frozenset())}, {}
        self.lapsing, self.resets = set(), set()
        self._sum_up()

    def _sum_up(self):
        self.admitted = self.refused = 0
        self.holders = {order.holder for order in self.orders}
        for state in {order.state for order in self.orders}:
            rights = model.writers(state) | model.readers(state) << model.NEXUSES
            self.admitted |= rights
            self.refused |= ~rights

    @staticmethod
    def _settles(command, doubtful):
        return command["kind"] == "change" and doubtful.get("died", math.inf) < command["id"]

    @staticmethod
    def _step(state, command):
        """None if the model answers otherwise."""
        if command["kind"] == "reset":
            return model.Step(model.end_spc2(state), None, b"", 0)
        if command["kind"] == "outage":
            return model.Step(model.restart(state), None, b"", 0)
        arguments = state, command["nexus"], command["cdb"], command["out"]
        step = model.send(*arguments)
        if not is_in_doubt(command["code"]) and not _agree(command, step):
            return None
        raised = model.attentions(*arguments)
        command["may_raise"] = command.get("may_raise", raised) | raised
        command["must_raise"] = command.get("must_raise", raised) & raised
        return step

    def _place(self, order, command):
        if any(id == command["id"] or self._settles(self.pending[id], command) for id, _ in order.placed):
            return None
        step = self._step(order.state, command)
        if not step:
            return None
        holder = _holder(order, step.state, command)
        if is_in_doubt(command["code"]) and (step.state, holder) == (order.state, order.holder):
            return None
        command["victims"] = command.get("victims", EVERYONE) & step.aborted
        shut_out = ~model.writers(step.state)
        fenced = (order.fenced | step.aborted) & shut_out
        return Order(step.state, holder, fenced, frozenset(
            [(command["id"], fenced), *((id, mask & shut_out) for id, mask in order.placed)]))

    def _lapse(self, order):
        if order.holder is not None and (self.resets or order.holder in self.lapsing):
            return order._replace(state=model.end_spc2(order.state), holder=None)

    def _search(self, new):
        work = [(order, new) for order in self.orders]
        while work:
            order, candidates = work.pop()
            for following in self._lapse(order), *(self._place(order, each) for each in candidates):
                if following and following not in self.orders:
                    self.orders.add(following)
                    work.append((following, self.pending.values()))
        self._sum_up()

    def begin(self, command):
        self.pending[command["id"]] = command
        self._search([command])

    def begin_reset(self, reset):
        self.resets.add(reset["id"])
        self._search([]) if is_in_doubt(reset["code"]) else self.begin(reset)

    def let_lapse(self, session):
        self.lapsing.add(session)
        self._search([])

    def expire(self, session):
        """After let_lapse(): by now its RESERVE(6) must have ended."""
        self.orders = {order for order in self.orders if order.holder != session}
        self._sum_up()

    def forget(self, id, line):
        self.pending.pop(id)["settled"] = line
        self.orders = {order._replace(placed=frozenset(each for each in order.placed if each[0] != id))
                       for order in self.orders}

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
            is_older = "nexus" in command and each.get("nexus") == command["nexus"]
            if each is command or is_older or self._settles(command, each):
                self.forget(each["id"], command["end"])
        self._sum_up()
        return fenced
