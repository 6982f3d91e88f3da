# SPDX-License-Identifier: GPL-2.0-only
"""Four hosts, each with paths through two of three servers, write, count and fence one another."""
import collections
import concurrent.futures
import contextlib
import functools
import itertools
import random
import threading
import time

from ..machine import PATIENCE
from ..scsi import GOOD
from .control import WRITE_MS, Control
from .effects import BACKENDS
from .history import DEPTH
from .path import HOSTS, Path, log_in

# A fifth host only sends resets, since LIO gives no status to what a reset aborts in its own session.
RESETTER = "e"
# After so many seconds it gives up, and closes the connection.
RESET_TIMEOUT = 20
# RESERVE(6) needs an empty table. So the hosts use it instead of keys, for the last seconds of each period.
PERIOD, SPC2_SECONDS = 31, 7


class Workload:
    """It runs while it is entered. serving has the numbers of the servers that take logins."""

    def __init__(self, servers, history, seed):
        self.servers, self.history, self.seed = servers, history, seed
        self.serving, self.served = set(), [0] * len(servers)
        self.backends = [BACKENDS[number % 2] for number in range(len(servers))]
        self.units, self.count, self.stopping = {}, collections.Counter(), threading.Event()
        self.host_stamps, self.session_ids = itertools.count(1), itertools.count(1)
        self.paths = [Path(self, nexus) for nexus in range(2 * len(HOSTS))]
        self.controls = [Control(self, path) for path in self.paths]
        self.choice = None

    def make_backstore(self, lab):
        """A server changes its backend each time, unless no other has that one."""
        number = lab.machine.number
        if number in self.units and self.backends.count(self.backends[number]) > 1:
            self.backends[number] = BACKENDS[1 - BACKENDS.index(self.backends[number])]
        self.units[number] = lab.slow_backstore(read_ms=0, write_ms=WRITE_MS, emulate_tpu=1,
                                                fileio=self.backends[number] == "fileio")
        return self.units[number]

    @staticmethod
    def export(lab, unit):
        return lab.export(unit, acls=HOSTS + RESETTER)

    def serve(self, lab):
        number = lab.machine.number
        lab.await_health(self.export(lab, self.make_backstore(lab)))
        self.history.note("serving", server=number, backend=self.backends[number])
        self.serving.add(number)

    def wants_reserve_6(self):
        is_due = (time.monotonic() - self.began) % PERIOD > PERIOD - SPC2_SECONDS
        return is_due if self.choice is None else self.choice

    @contextlib.contextmanager
    def using(self, reserve_6):
        """Meanwhile the hosts keep to RESERVE(6), or to keys."""
        self.choice = reserve_6
        try:
            yield
        finally:
            self.choice = None

    @contextlib.contextmanager
    def plain_io_only(self, server):
        """Gives the paths through that server. No reset goes through it meanwhile."""
        paths = [path for path in self.paths if path.server == server]
        with contextlib.ExitStack() as stack:
            for path in paths:
                stack.enter_context(path.plain_io_only())
            yield paths

    def reset_lun(self, server):
        """Returns whether it has succeeded."""
        with self.plain_io_only(server):
            if server not in self.serving:
                return False
            session = log_in(self.servers[server], RESETTER)
            id, code = self.history.note("reset", server=server), None
            try:
                with contextlib.suppress(TimeoutError):
                    code = None if session.reset_lun().result(RESET_TIMEOUT) else GOOD
            finally:
                session.drop()
                self.history.note("answer", id=id, code=code, data="")
        return code == GOOD

    def _repeat(self, number, step):
        """Each step returns for how long to rest."""
        chance = random.Random(f"{self.seed} {number}")
        while not self.stopping.is_set():
            rest = 0.5
            with contextlib.suppress(ConnectionError):
                rest = step(chance)
            self.stopping.wait(rest)

    def __enter__(self):
        self.history.note("healed")
        self.began = time.monotonic()
        steps = [control.step for control in self.controls] + [path.increment for path in self.paths[::2]]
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
