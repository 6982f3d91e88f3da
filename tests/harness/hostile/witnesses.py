# SPDX-License-Identifier: GPL-2.0-only
"""The hosts that behave: the holder of each guarded unit, and the bystander."""
import struct
import time

from .. import iscsi, scsi
from ..lab import TARGET, iqn
from ..machine import PATIENCE
from ..scsi import APTPL, GOOD, pr_in, pr_out
from .ledger import FENCING, FIRST_KEY, HOSTS, MEMBER, stamped, stamps
from .storm import Actor, Violation

# After this long, a command to a unit with emulate_tas=0 is taken to have been aborted.
SECONDS_OF_SILENCE = 5
NO_ANSWER = scsi.Answer(0xFF)
BACKEND_FAILED = "02/08/00"
FOR_LACK_OF_MEMORY = scsi.BUSY, scsi.TASK_SET_FULL, scsi.NO_ROOM, BACKEND_FAILED


class Witness(Actor):
    session = None

    def close(self):
        if self.session:
            self.session.drop()
        self.session = None

    def log_in(self):
        self.session = iscsi.Raw(self.machine.ports[0], TARGET, iqn(self.name), "800000000001")

    def transact(self, command, lun, attribute):
        task = self.session.submit(command, lun.number, attribute)
        for waited in range(PATIENCE):
            try:
                return task.result(1)
            except TimeoutError:
                if lun.silent and waited >= SECONDS_OF_SILENCE:
                    raise ConnectionError from None
        raise Violation(f"{self.name} gets no answer from {lun.unit.name} to {command.cdb.hex()}")

    def ask(self, command, lun, attribute=iscsi.SIMPLE):
        """Goes past unit attentions. The answer is NO_ANSWER if the connection is lost."""
        try:
            if self.session and not self.session.window:
                self.close()
            if not self.session:
                self.log_in()
            while (answer := self.transact(command, lun, attribute)).code.startswith("06/"):
                self.transact(scsi.REQUEST_SENSE, lun, iscsi.SIMPLE)
            # That is how LIO reports a unit attention of its own that an interlock keeps pending.
            if answer.code == scsi.BUSY:
                self.transact(scsi.REQUEST_SENSE, lun, iscsi.SIMPLE)
        except ConnectionError as error:
            self.note(f"has no connection: {error}")
            self.close()
            time.sleep(0.1)
            answer = NO_ANSWER
        self.note(f"to {lun.number}: {command.cdb.hex()} {command.out[:16].hex()}: {answer.code}")
        return answer


class Holder(Witness):
    """It holds a guarded unit, changes its key, fences the other hosts, and checks what the unit reports."""

    def __init__(self, storm, server, lun):
        super().__init__(storm, server, f"holder{lun.number}")
        self.lun, self.ledger = lun, lun.ledger

    def do(self, command):
        answer = self.ask(command, self.lun)
        if answer.code == scsi.LOST:
            self.ledger.fail("the state is lost, though nobody has damaged it")
        return answer

    def take_unit(self):
        assert self.do(pr_out(scsi.REGISTER, 0, FIRST_KEY, flags=APTPL)).code == GOOD
        assert self.do(pr_out(scsi.RESERVE, FIRST_KEY, type=self.type)).code == GOOD

    @property
    def type(self):
        return scsi.WE_RO if self.lun.slow else scsi.EA_RO

    def read_table(self):
        """Returns the holder's key, or None if the unit would not tell."""
        before = dict(self.ledger.standing)
        keys, reservation = self.do(pr_in(0, 1024)), self.do(pr_in(1, 24))
        if keys.code == GOOD:
            self.ledger.judge_keys([key for key, in struct.iter_unpack(">Q", keys.data[8:])], before)
        if reservation.code != GOOD:
            return None
        key = int.from_bytes(reservation.data[8:16], "big") if any(reservation.data[4:8]) else None
        self.ledger.judge_reservation(key)
        return key

    def change_key(self, key):
        self.ledger.sent_key += 1
        if self.do(pr_out(scsi.REGISTER, key, self.ledger.sent_key, flags=APTPL)).code != GOOD:
            return False
        self.ledger.acknowledged_key = self.ledger.sent_key
        self.storm.tally["changes of key"] += 1
        return True

    def fence(self, key, host):
        if not self.ledger.change(host, [MEMBER], FENCING):
            return
        if self.do(pr_out(scsi.PREEMPT_ABORT, key, host, self.type)).code == GOOD:
            self.ledger.fenced(host)
            self.storm.tally["fences"] += 1
        else:
            self.ledger.change(host, [FENCING], MEMBER)

    def step(self):
        if key := self.read_table():
            self.fence(key, self.random.choice(HOSTS)) if self.sometimes(0.6) else self.change_key(key)
        time.sleep(self.random.random() * 0.4)

    def confirm_recovery(self):
        """Once the faults have stopped, the unit must serve and save again by itself."""
        self.storm.wait_for(lambda: (key := self.read_table()) and self.change_key(key) or time.sleep(0.2),
                            f"{self.lun.unit.name} to recover")
        for host in HOSTS:
            self.ledger.audit(host)


class Bystander(Witness):
    """Each step is a login, I/O and a reservation on the untouched unit. It is always served."""

    def __init__(self, storm, server):
        super().__init__(storm, server, "bystander")

    def must(self, command):
        while True:
            excused = self.storm.short_of_memory.is_set()
            answer = self.ask(command, self.server.untouched)
            if answer.code == GOOD:
                return answer.data
            if answer.code not in FOR_LACK_OF_MEMORY or not (excused or self.storm.short_of_memory.is_set()):
                raise Violation("the bystander " + ("has no connection" if answer is NO_ANSWER else
                                                    f"gets {answer.code} for {command.cdb.hex()}"))

    def step(self):
        stamp = next(stamps)
        self.must(pr_out(scsi.REGISTER_IGNORE, 0, stamp))
        self.must(pr_out(scsi.RESERVE, stamp, type=scsi.EA))
        self.must(scsi.write(0, stamped(stamp)))
        if self.must(scsi.read(0)) != stamped(stamp) or self.must(pr_in(0, 64))[8:] != stamped(stamp)[:8]:
            raise Violation("the bystander reads what it has not written")
        self.storm.tally["bystander's logins"] += 1
        self.close()
        time.sleep(0.3)
