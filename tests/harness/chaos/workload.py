# SPDX-License-Identifier: GPL-2.0-only
"""Four hosts, each with paths through two of three servers, write, count and fence one another."""
import collections
import concurrent.futures
import contextlib
import functools
import itertools
import random
import struct
import threading

from .. import iscsi, scsi
from ..lab import TARGET, iqn
from ..machine import PATIENCE
from ..scsi import APTPL, CONFLICT, GOOD, WE_RO, pr_in, pr_out
from .history import COUNTER, DEPTH, FIRST_HOST_BLOCK, stamp_of, stamped

HOSTS = "abcd"
# How long the backend holds a write. A fenced host stays out for longer, so a late write shows.
WRITE_MS = 300


def serve(lab):
    """Exports the unit through one server."""
    return lab.await_health(lab.export(lab.slow_backstore(read_ms=0, write_ms=WRITE_MS), acls=HOSTS))


class Path:
    """A nexus. It logs in again when its session has gone, and its server is serving."""

    def __init__(self, work, nexus):
        self.work, self.nexus, self.host = work, nexus, nexus // 2
        self.server = (self.host + nexus % 2) % len(work.servers)
        self.key, self.session = None, None
        self.lock, self.counting = threading.Lock(), threading.Lock()

    def connect(self):
        with self.lock:
            if self.session and self.session.closed:
                self.drop()
            if not self.session and self.server not in self.work.serving:
                raise ConnectionError
            self.session = self.session or iscsi.Raw(self.work.servers[self.server].ports[0], TARGET,
                                                     iqn(HOSTS[self.host]), "800000000001")
            return self.session

    def drop(self):
        session, self.session = self.session, None
        if session:
            session.drop()

    def send(self, command, withhold=0, **fields):
        session, history, answer = self.connect(), self.work.history, None
        id = history.note("send", nexus=self.nexus, server=self.server, **fields)
        try:
            task = session.submit(command, withhold=bool(withhold))
            if withhold and not task.done():
                self.work.stopping.wait(withhold)
                task.send_data()
            answer = task.result(PATIENCE)
            return answer
        finally:
            history.note("answer", id=id, code=answer and answer.code,
                         data=answer.data.hex() if answer and answer.code == GOOD else "")

    def ask(self, command):
        """A reservation command. The disk is read before it can readmit, and after it has fenced."""
        history = self.work.history
        history.look_at_disk()
        line = history.lines
        answer = self.send(command, cdb=command.cdb.hex(), out=command.out.hex())
        history.look_at_disk()
        self.work.count[answer.code] += 1
        if answer.code in (GOOD, CONFLICT):
            self.work.served[self.server] = line
        return answer

    def write(self, block, stamps, chance):
        stamp, kind = next(stamps), scsi.write_same if chance.random() < 0.2 else scsi.write
        code = self.send(kind(block, stamped(stamp, self.nexus)),
                         chance.random() < 0.2 and chance.random() / 2, block=block, stamp=stamp).code
        self.work.count["writes"] += code == GOOD
        return chance.random() * (0.05 if code == GOOD else 0.6)

    def write_host_block(self):
        block, stamp = FIRST_HOST_BLOCK + self.host, next(self.work.host_stamps)
        with contextlib.suppress(ConnectionError):
            return self.send(scsi.write(block, stamped(stamp, self.nexus)), block=block, stamp=stamp).code

    def increment(self, chance):
        answer = self.connect().transact(scsi.read(COUNTER), 0)
        if answer.code == GOOD:
            old = stamp_of(answer.data)
            command = scsi.compare_and_write(COUNTER, answer.data, stamped(old + 1, self.nexus))
            with self.counting:
                code = self.send(command, old=old).code
            self.work.count["increments"] += code == GOOD
        return chance.random() * 2

    def register(self, chance, action=scsi.REGISTER_IGNORE):
        """The first digit of a key is its host's."""
        key = (self.host + 1) << 4 | (chance.random() < 0.2)
        if self.ask(pr_out(action, self.key or 0, key, flags=APTPL)).code == GOOD:
            self.key = key

    def out(self, action, action_key=0):
        code = self.ask(pr_out(action, self.key, action_key, WE_RO, APTPL * (action == scsi.REGISTER))).code
        if code == GOOD and action in (scsi.REGISTER, scsi.CLEAR):
            self.key = None
        return code

    def preempt(self, chance, action):
        answer = self.ask(pr_in(0, 256))
        keys = [key for key, in struct.iter_unpack(">Q", answer.data[8:])]
        if answer.code == GOOD and self.key not in keys:
            self.key = None
        victims = [key for key in keys if key >> 4 != self.host + 1]
        if self.key and victims:
            self.out(action, chance.choice(victims))

    def reserve(self):
        answer = self.ask(pr_in(1, 24))
        if answer.code == GOOD and len(answer.data) == 8 and self.out(scsi.RESERVE) == CONFLICT:
            self.key = None

    def control(self, chance):
        if not self.key:
            self.register(chance)
        else:
            chance.choices(*zip((lambda: self.preempt(chance, scsi.PREEMPT_ABORT), 50), (self.reserve, 30),
                                (lambda: self.preempt(chance, scsi.PREEMPT), 6),
                                (lambda: self.register(chance, scsi.REGISTER), 9),
                                (lambda: self.out(scsi.RELEASE), 2), (lambda: self.out(scsi.REGISTER), 2),
                                (lambda: self.out(scsi.CLEAR), 1)))[0]()
        return chance.random() * 1.5 + (0 if self.key else 2 * WRITE_MS / 1000)


class Workload:
    """It runs while it is entered. serving has the numbers of the servers that take logins."""

    def __init__(self, servers, history, seed):
        self.servers, self.history, self.seed = servers, history, seed
        self.serving, self.served = set(range(len(servers))), [0] * len(servers)
        self.count, self.stopping = collections.Counter(), threading.Event()
        self.host_stamps = itertools.count(1)
        self.paths = [Path(self, nexus) for nexus in range(2 * len(HOSTS))]

    def _repeat(self, number, step):
        """Each step returns for how long to rest."""
        chance = random.Random(f"{self.seed} {number}")
        while not self.stopping.is_set():
            rest = 0.5
            with contextlib.suppress(ConnectionError):
                rest = step(chance)
            self.stopping.wait(rest)

    def __enter__(self):
        steps = [path.control for path in self.paths] + [path.increment for path in self.paths[::2]]
        steps += [functools.partial(path.write, path.nexus * DEPTH + slot, itertools.count(1))
                  for path in self.paths for slot in range(DEPTH)]
        self.pool = concurrent.futures.ThreadPoolExecutor(len(steps))
        self.threads = [self.pool.submit(self._repeat, *each) for each in enumerate(steps)]
        return self

    def check_threads(self):
        """A command that has no answer in PATIENCE seconds ends its thread."""
        for thread in self.threads:
            if thread.done():
                thread.result()

    def __exit__(self, kind, *_):
        self.stopping.set()
        concurrent.futures.wait(self.threads, 0 if kind else PATIENCE)
        for path in self.paths:
            path.drop()
        self.pool.shutdown()
        self.history.look_at_disk()
        if not kind:
            self.check_threads()
