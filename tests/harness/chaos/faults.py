# SPDX-License-Identifier: GPL-2.0-only
"""What is done to the servers, one fault at a time, and how they are brought back."""
import concurrent.futures
import contextlib
import functools
import random
import signal
import time

from ..machine import GuestDied, wait_for
from ..scsi import GOOD
from .workload import serve

# After so many seconds a host gives up on a path. Real ones take five or more.
FAILOVER = 4

# A server dies on entering the last of these functions, once it has passed the others in order.
IN_A_CHANGE = {
    "before the append": "pr_store_append",
    "before the flush": "pr_store_sync",
    "before the broadcast": "pr_store_sync,pr_broadcast",
    "after the broadcast": "pr_store_sync,pr_lock_idle",
    "while following": "pr_store_follow",
    "during its drain": "end_drain",
    "while its fence waits": "pr_fenced_work",
    "in COMPARE AND WRITE": "pr_compare_ended"}
IN_A_COMPACTION = {
    "before a compaction's switch": "pr_store_compact,pr_mirror_write",
    "after a compaction's switch": "pr_store_compact,pr_mirror_write,pr_write_copies"}
IN_A_JOIN = {
    "before a join's broadcast": "pr_member_load,pr_broadcast",
    "at the end of a join": "pr_claim_ports"}


class Faults:
    """Each takes a server's lab, and returns when that server has no power or is well again."""

    def __init__(self, lab, work, seed):
        self.lab, self.cluster, self.work, self.history = lab, lab.cluster, work, work.history
        self.chance, self.deck, self.done, self.unplanned = random.Random(seed), [], [], 0
        self.crashes = []
        self.kinds = {fault.__name__.replace("_", " "): fault for fault in (
            self.killed, self.paused, self.stalled, self.paused_and_woken, self.cut_off,
            self.cut_off_briefly, self.cut_off_and_let_back, self.corosync_killed,
            self.dlm_controld_killed, self.state_disk_failed, self.all_power_cut, self.backstore_remade,
            self.write_stuck)}
        for steps, cause in (IN_A_CHANGE, None), (IN_A_COMPACTION, self._compact), \
                (IN_A_JOIN, self.backstore_remade):
            self.kinds |= {f"killed {name}": functools.partial(self._trip, functions, cause)
                           for name, functions in steps.items()}

    def killed(self, lab):
        lab.machine.cut_power()

    def all_power_cut(self, lab):
        for server in self.cluster.servers:
            server.process.kill()
        self.cluster.each(lambda server: server.cut_power())

    def paused(self, lab):
        lab.machine.process.send_signal(signal.SIGSTOP)
        self._await_death(lab)

    def stalled(self, lab):
        with self._pause(lab):
            time.sleep(1 + self.chance.random())

    def paused_and_woken(self, lab):
        self._bring_back_before_its_fence(lab, self._pause)

    def cut_off(self, lab):
        with self._partition(lab):
            self._await_death(lab)

    def cut_off_briefly(self, lab):
        with self._partition(lab):
            time.sleep(1 + self.chance.random())

    def cut_off_and_let_back(self, lab):
        self._bring_back_before_its_fence(lab, self._partition)

    def corosync_killed(self, lab):
        lab.machine.stop("corosync", "KILL")
        self._await_death(lab)

    def dlm_controld_killed(self, lab):
        lab.machine.stop("dlm", "KILL")
        self._await_death(lab)

    def state_disk_failed(self, lab):
        lab.machine.lose_state_disk()
        self._replace_when_closed(lab)

    def _replace_when_closed(self, lab):
        """The administrator cuts its power once the others go on."""
        wait_for(lambda: lab.machine.read(f"{self._unit}/health") != "ok", "the unit to close")
        self._await_service(set(self.lab.on) - {lab})
        lab.machine.cut_power()

    def backstore_remade(self, lab):
        self._remove_backstore(lab)
        self._serve(lab)

    def _remove_backstore(self, lab):
        self.work.serving.discard(lab.machine.number)
        # If a COMPARE AND WRITE outlives its connection, LIO itself enables interrupts in a handler.
        with contextlib.ExitStack() as stack:
            for path in self.work.paths:
                if path.server == lab.machine.number:
                    stack.enter_context(path.counting)
            lab.clear()
        lab.cleanup.close()

    def write_stuck(self, lab):
        """Its path to the disk hangs. Each host there gives up, and writes again through another server."""
        paths = [path for path in self.work.paths if path.server == lab.machine.number]
        with contextlib.ExitStack() as stack:
            pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(2 * len(paths)))
            for path in paths:
                stack.enter_context(path.counting)
            lab.machine.sh("dmsetup suspend --nolockfs slow0")
            first = [pool.submit(path.write_host_block) for path in paths]
            concurrent.futures.wait(first, FAILOVER)
            self.work.serving.discard(lab.machine.number)
            stuck = [path for path, write in zip(paths, first) if not write.done()]
            for path in stuck:
                with path.lock:
                    path.drop()
            again = [pool.submit(self.work.paths[path.nexus ^ 1].write_host_block) for path in stuck]
            concurrent.futures.wait(again, FAILOVER / 2)
            lab.machine.sh("dmsetup resume --noudevsync slow0")
        self.work.count["rewrites"] += sum(write.result() == GOOD for write in again)
        self.work.serving.add(lab.machine.number)

    _unit = "/sys/kernel/config/lio_pr/iblock_0/disk0"

    def _compact(self, lab):
        lab.machine.run(f"echo 1 >{self._unit}/save")

    def _trip(self, functions, cause, lab):
        with contextlib.suppress(GuestDied):
            lab.machine.sh(f"insmod /payload/tripwire.ko at={functions}")
            wait_for(lambda: cause and cause(lab) or not lab.machine.alive, f"a call of {functions}")
        self._await_death(lab)
        self.unplanned += "tripwire: tripped" not in lab.machine.console()

    @contextlib.contextmanager
    def _pause(self, lab):
        lab.machine.process.send_signal(signal.SIGSTOP)
        yield
        lab.machine.process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def _partition(self, lab):
        self.cluster.hub.cut_off.add(lab.machine.number)
        yield
        self.cluster.hub.cut_off.clear()

    def _bring_back_before_its_fence(self, lab, absence):
        self.cluster.may_fence.clear()
        with absence(lab):
            wait_for(lambda: lab.machine in self.cluster.condemned, "the others to ask for a fence")
        time.sleep(1 + 2 * self.chance.random())
        self.cluster.may_fence.set()
        self._await_death(lab)

    def _await_death(self, lab):
        wait_for(lambda: not lab.machine.alive, f"the end of {lab.machine.name}")

    def _dead(self):
        return [lab for lab in self.lab.on if not lab.machine.alive]

    def _has_quorum(self, server):
        if not server.alive:
            return False
        server.process.send_signal(signal.SIGCONT)
        return server.run("corosync-quorumtool -s").returncode == 0

    def _await_service(self, labs):
        """Until each has answered a reservation command that was sent from now on, or one is dead."""
        line = self.history.lines
        wait_for(lambda: self.work.check_threads() or self._dead() or
                 all(self.work.served[lab.machine.number] > line for lab in labs), "service", 600)

    def _serve(self, lab):
        serve(lab)
        self.work.serving.add(lab.machine.number)

    def _restore(self, lab, fences, quorate):
        """It boots while the others find that it has gone, and waits for its fence to rejoin."""
        server = lab.machine
        try:
            server.check_console()
        except GuestDied as error:
            self.crashes.append(f"{server.name}, fault {len(self.done) + 1}: {error}")
        self.work.serving.discard(server.number)
        with contextlib.suppress(GuestDied):
            server.power_on()
            server.load()
            lab.begin_again()
            wait_for(lambda: not quorate or self._dead() or server.node in self.cluster.fenced[fences:],
                     "its fence")
            server.start_corosync()
            server.start_dlm()
            server.mount()
            self._serve(lab)

    def _heal(self, fences):
        rounds = 0
        while self._await_service(self.lab.on) or self._dead():
            dead = self._dead()
            for lab in dead:
                self.history.note("dead", server=lab.machine.number)
            if len(dead) == len(self.lab.on):
                self.history.note("outage")
            self.cluster.each(functools.partial(self._restore, fences=fences, quorate=len(dead) == 1), dead)
            rounds += 1
        self.unplanned += max(rounds - 1, 0)
        self.history.note("healed")

    def strike(self, name=None):
        """Injects one fault. Unless it is named, every kind is used once before any is repeated."""
        self.deck = self.deck or self.chance.sample(list(self.kinds), len(self.kinds))
        name, lab = name or self.deck.pop(), self.chance.choice(self.lab.on)
        fences = len(self.cluster.fenced)
        time.sleep(2 * self.chance.random())
        self.history.note("fault", name=name, server=lab.machine.name)
        try:
            with contextlib.suppress(GuestDied):
                self.kinds[name](lab)
            self._heal(fences)
        except TimeoutError:
            # A host that stalls can make corosync lose a second server. Only an administrator ends that.
            if any(map(self._has_quorum, self.cluster.servers)):
                raise
            self.unplanned += 1
            self.all_power_cut(lab)
            self.cluster.hub.cut_off.clear()
            self.cluster.may_fence.set()
            self._heal(fences)
        self.done.append(name)
