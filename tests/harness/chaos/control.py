# SPDX-License-Identifier: GPL-2.0-only
"""The reservation commands that the workload sends through one path."""
import threading

from .. import scsi
from ..scsi import ALL_TG_PT, APTPL, CONFLICT, GOOD, RELEASE_6, RESERVE_6, WE_RO, pr_in, pr_out
from .effects import keys_of

# How long the backend holds a write. A fenced host stays out for longer, so a late write shows.
WRITE_MS = 300
SPC2_R = 20


class Control:
    """A nexus has one reservation command at a time, so whoever sends them holds turn.

    holds_in is the session in which it may have taken RESERVE(6). If that has gone, the servers must end
    the reservation by themselves, and the path keeps out of it until it has seen that they have.
    """

    def __init__(self, work, path):
        self.work, self.path, self.ask = work, path, path.ask
        self.key, self.holds_in, self.turn = None, None, threading.Lock()

    def keys(self):
        """None if they were not reported."""
        answer = self.ask(pr_in(0, 256))
        if answer.code != GOOD:
            return None
        if self.key not in keys_of(answer.data):
            self.key = None
        return keys_of(answer.data)

    def register(self, digit, flags=0, action=scsi.REGISTER_IGNORE):
        """The first digit of a key is its host's."""
        key = (self.path.host + 1) << 4 | digit
        code = self.ask(pr_out(action, self.key or 0, key, flags=APTPL | flags)).code
        if code == GOOD:
            self.key = key
            if flags & ALL_TG_PT:
                self.work.controls[self.path.nexus ^ 1].key = key
        elif code == CONFLICT:
            self.key = None
        return key

    def out(self, action, action_key=0, flags=0):
        code = self.ask(pr_out(action, self.key or 0, action_key, WE_RO, flags)).code
        if code == GOOD and action in (scsi.REGISTER, scsi.CLEAR):
            self.key = None
        return code

    def preempt(self, chance, action):
        victims = [key for key in self.keys() or () if key >> 4 != self.path.host + 1]
        if self.key and victims:
            self.out(action, chance.choice(victims))

    def reserve(self):
        answer = self.ask(pr_in(1, 24))
        if answer.code == GOOD and len(answer.data) == 8 and self.out(scsi.RESERVE) == CONFLICT:
            self.key = None

    def _as_registrant(self, chance):
        digit, ports = chance.random() < 0.2, ALL_TG_PT * (chance.random() < 0.2)
        if not self.key:
            self.register(digit, ports)
            return
        chance.choices(*zip((lambda: self.preempt(chance, scsi.PREEMPT_ABORT), 50), (self.reserve, 30),
                            (lambda: self.preempt(chance, scsi.PREEMPT), 6),
                            (lambda: self.register(digit, ports, scsi.REGISTER), 9),
                            (lambda: self.out(scsi.RELEASE), 6),
                            (lambda: self.out(scsi.REGISTER, flags=APTPL | ports), 2),
                            (lambda: self.out(scsi.CLEAR), 1)))[0]()

    def _shows_reserve_6(self):
        """None if it was not reported."""
        answer = self.ask(pr_in(1, 24))
        return any(answer.data[SPC2_R:SPC2_R + 1]) if answer.code == GOOD else None

    def take_reserve_6(self, chance):
        """Returns whether it has it. Registrations are in the way, so it may clear those instead."""
        before, self.holds_in = self.holds_in, self.path.connect()[1]
        code = self.ask(RESERVE_6).code
        if code == GOOD and self._shows_reserve_6():
            self.work.count["RESERVE(6)"] += 1
            return True
        if code not in (GOOD, scsi.ABORTED, scsi.SAVE_FAILED):
            self.holds_in = before
        if code in (GOOD, CONFLICT) and self.keys():
            if not self.key and chance.random() < 0.3:
                self.register(0)
            if self.key and self.out(scsi.CLEAR) == CONFLICT:
                self.key = None
        return False

    def _release(self):
        if self.ask(RELEASE_6).code in (GOOD, CONFLICT):
            self.holds_in = None

    def _reset(self, chance):
        if self.work.reset_lun(chance.randrange(len(self.work.servers))):
            self.holds_in = None

    def _drop(self):
        with self.path.plain_io_only():
            self.path.drop()

    def _as_holder(self, chance):
        if self.holds_in != self.path.connect()[1]:
            if self._shows_reserve_6() is False:
                self.holds_in = None
        else:
            chance.choices(*zip((self._release, 2), (lambda: self._reset(chance), 3), (self._drop, 3),
                                (lambda: self._drop() or self.take_reserve_6(chance), 1)))[0]()

    def step(self, chance):
        with self.turn:
            if self.holds_in is not None:
                self._as_holder(chance)
            elif not self.work.wants_reserve_6():
                self._as_registrant(chance)
            elif chance.random() < 0.1:
                self._release()
            else:
                self.take_reserve_6(chance)
        return chance.random() * 1.5 + (0 if self.key else 2 * WRITE_MS / 1000)
