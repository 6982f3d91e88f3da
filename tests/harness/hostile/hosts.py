# SPDX-License-Identifier: GPL-2.0-only
"""A host that sends anything, aborts and resets, drops its connection, and logs in under odd names."""
import concurrent.futures
import time

from .. import iscsi, scsi
from ..lab import TARGET
from ..machine import PATIENCE
from ..scsi import GOOD
from . import commands
from .ledger import CONTESTED, FENCED, JOINING, MEMBER
from .server import host_name
from .storm import Actor, Violation

DEPTH = 6
ODD_NAMES = "", " ", "x", "iqn.%s%n/../a b", "iqn.a,i,0x800000000001", "iqn.é\n\"\\", "iqn." + "n" * 219
# Long enough for a late write to show.
SECONDS_FENCED = 1


class Host(Actor):
    """It rejoins a guarded unit through one nexus only, its home, so that a fence covers all its writes."""

    def __init__(self, storm, server, number):
        super().__init__(storm, server, f"host{number}")
        self.number, self.cursor = number, 0
        self.home = 0, host_name(number), "800000000001"
        self.session, self.tasks = None, []
        self.joining, self.shut_out = set(), set()
        self.luns = [lun for lun in server.guarded + server.wild if storm.includes(f"LUN {lun.number}")]
        self.luns = self.luns or server.guarded
        self.commands = commands.ALWAYS | storm.menu(commands.OTHERS)
        self.actions = {self.send: 50, self.rejoin: 10} | storm.menu(
            {self.abort: 3, self.reset: 1.5, self.drop: 1, self.log_out: 0.3})

    def log_in(self):
        self.address = self.home
        if self.server.ours and self.storm.includes("other nexuses") and self.sometimes(0.4):
            name = self.random.choice([self.home[1], self.home[1].upper(), *self.random.sample(ODD_NAMES, 2)])
            port = int(name == self.home[1] and self.sometimes(0.7))
            self.address = port, name, f"80000000000{self.random.choice('12')}"
        port, name, isid = self.address
        self.note(f"logs in as {self.address}"[:100])
        try:
            self.session = iscsi.Raw(self.machine.ports[port], TARGET, name, isid)
        except ConnectionError:
            time.sleep(0.2)
            return
        self.storm.tally["logins"] += 1
        if self.address == self.home:
            # The last session of this nexus has ended, and so has its REGISTER.
            while self.joining:
                self.joining.pop().ledger.change(self.number, [JOINING], MEMBER)

    def close(self):
        if self.session:
            self.session.drop()
        self.session, self.tasks = None, []

    def drop(self):
        self.note("drops its connection")
        self.storm.tally["dropped connections"] += 1
        self.close()

    def log_out(self):
        self.note("logs out")
        concurrent.futures.wait([self.session.ask_to_log_out()], 1)
        self.close()

    def submit(self, lun, order, attribute=iscsi.SIMPLE, withhold=False):
        standing = lun.guarded and lun.ledger.standing[self.number]
        unmappings = lun.unmappings
        task = self.session.submit(order.command, lun.number, attribute, withhold, wait=False)
        task.to, task.order, task.standing, task.rejoins, task.ends = lun, order, standing, False, None
        task.unmappings, task.name = unmappings, None
        # LIO gives no status to a command that its own session has aborted.
        task.may_vanish = any(other.name == "LUN RESET" and other.to is lun for other in self.tasks)
        self.tasks.append(task)
        self.note(f"#{task.tag} to {lun.number}: {order.command.cdb.hex()} {order.write or order.swap or ''}"
                  f"{' attribute %d' % attribute * (attribute != iscsi.SIMPLE)}{' withheld' * withhold}")
        return task

    def send(self):
        if not self.server.settled:
            lun = self.random.choice(self.server.wild)
            self.submit(lun, self.pick(commands.FOR_STOCK_LIO)(self, lun))
            return
        lun, make = self.random.choice(self.luns), self.pick(self.commands)
        if lun.switchable and make is commands.compare_and_write:
            return
        order, attribute = make(self, lun), iscsi.SIMPLE
        if self.storm.includes("ORDERED") and not lun.switchable and self.sometimes(0.1):
            attribute = self.random.choice([iscsi.ORDERED, iscsi.ORDERED, iscsi.HEAD_OF_QUEUE])
        withhold = bool(order.command.out) and self.storm.includes("withheld data") and self.sometimes(0.1)
        self.submit(lun, order, attribute, withhold)

    def rejoin(self):
        lun = self.random.choice(self.server.guarded)
        standing = lun.ledger.standing[self.number]
        due = lun in self.shut_out
        if standing.kind == FENCED:
            due = time.monotonic() > standing.since + SECONDS_FENCED
        if not due or self.address != self.home:
            return
        lun.ledger.audit(self.number)
        if lun.ledger.change(self.number, [FENCED, MEMBER], JOINING):
            self.joining.add(lun)
            command = scsi.pr_out(scsi.REGISTER_IGNORE, 0, self.number, flags=scsi.APTPL)
            self.submit(lun, commands.Order(command)).rejoins = True

    def manage(self, request, lun, ends, name):
        request.to, request.ends, request.name = lun, ends, name
        # A reset aborts other requests, but no other reset.
        request.may_vanish = name != "LUN RESET"
        for task in ends:
            task.may_vanish = True
        self.tasks.append(request)
        self.note(f"#{request.tag} to {lun.number}: {name} of {[task.tag for task in ends]}")

    def abort(self):
        tasks = [task for task in self.tasks if task.ends is None and not task.to.switchable]
        if tasks:
            task = self.random.choice(tasks)
            self.manage(self.session.abort_task(task), task.to, [task], "ABORT TASK")

    def reset(self):
        lun = self.random.choice(self.luns)
        if not lun.switchable:
            ends = [task for task in self.tasks if task.ends is None and task.to is lun]
            self.manage(self.session.reset_lun(lun.number), lun, ends, "LUN RESET")

    def judge_management(self, request, response):
        self.note(f"#{request.tag}: response {response}")
        if response != 0 and (response, request.name) != (iscsi.NO_SUCH_TASK, "ABORT TASK"):
            return
        self.storm.tally[request.name] += 1
        # Without a LUN, LIO answers that the task does not exist, and asks no backend.
        writes = [task.order.write for task in request.ends if task.order.write and
                  not task.unmappings % 2 and task.unmappings == request.to.unmappings]
        if request.to.guarded and writes:
            request.to.ledger.ended(self.number, writes, request.name)
        self.tasks = [task for task in self.tasks if task not in request.ends or task.done() or task.withhold]

    def judge_answer(self, task, code):
        self.note(f"#{task.tag}: {code}")
        self.storm.tally["answers"] += 1
        ledger, order = task.to.ledger, task.order
        if not ledger:
            return
        if task.rejoins and task.to in self.joining:
            self.joining.remove(task.to)
            ledger.change(self.number, [JOINING], MEMBER)
        if task.rejoins and code == GOOD:
            self.shut_out.discard(task.to)
        elif task.rejoins or code == scsi.CONFLICT and order.write:
            self.shut_out.add(task.to)
        if code == GOOD and (order.write or order.swap):
            ledger.wrote(self.number, task.standing)
            self.storm.tally["writes" if order.write else "contests won"] += 1
        if code == GOOD and order.swap:
            ledger.won(*order.swap)
        if code == scsi.MISCOMPARE and order.swap:
            ledger.contested = ledger.stamps_at(CONTESTED, 1)[CONTESTED]
        if code == scsi.CONFLICT and order.write:
            ledger.refused(order.write, code)
            self.storm.tally["refused writes"] += 1

    def reap(self, eagerness):
        for task in list(self.tasks):
            if task.done():
                self.tasks = [other for other in self.tasks if other is not task]
                if task.exception():
                    continue
                if task.ends is None:
                    self.judge_answer(task, task.result().code)
                else:
                    self.judge_management(task, task.result())
            elif task.withhold and task.asked.done() and self.sometimes(eagerness):
                task.send_data()

    def act(self):
        self.reap(0.2)
        if self.session.closed:
            raise ConnectionError
        if self.address != self.home and self.sometimes(0.02):
            self.drop()
        elif len(self.tasks) < DEPTH and self.session.window:
            self.pick(self.actions)() if self.server.settled else self.send()
            time.sleep(self.random.choice([0, 0, 0.002, 0.02, 0.05]))
        elif self.server.settled and self.sometimes(0.05):
            # As any initiator does in the end, when its commands get no answer.
            remedies = [action for action in (self.abort, self.reset) if action in self.actions]
            self.random.choice([self.drop, *remedies])()
        else:
            concurrent.futures.wait(self.tasks, 0.1, "FIRST_COMPLETED") if self.tasks else time.sleep(0.1)

    def step(self):
        try:
            self.act() if self.session else self.log_in()
        except ConnectionError:
            self.note("has lost its connection")
            self.close()

    def finish(self):
        """Every command must be answered, unless it was aborted in a way that gives no status."""
        deadline = time.monotonic() + PATIENCE * 0.9
        while owed := [task for task in self.tasks if not task.may_vanish and not task.to.silent]:
            if time.monotonic() > deadline:
                raise Violation(f"{self.name} gets no answer from {owed[0].to.unit.name} to #{owed[0].tag}")
            try:
                self.reap(1)
            except ConnectionError:
                return
            time.sleep(0.02)
