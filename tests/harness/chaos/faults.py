# SPDX-License-Identifier: GPL-2.0-only
"""What is done to the servers, one fault at a time, and how they are brought back."""
import concurrent.futures
import contextlib
import functools
import random
import signal
import time

from ..machine import GuestDied, wait_for
from ..scsi import ALL_TG_PT, GOOD, IN_STANDBY

# After so many seconds a host gives up on a path. Real ones take five or more.
FAILOVER = 4
# The share of the random faults that strike while another server is drained.
DRAINED_SHARE = 0.25
# No other key ends in this digit.
NEW_DIGIT = 2
HOLDER_KILLED, DRAINED = "killed with its reserve 6", "drained"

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
        self.crashes, self.on_standby = [], set()
        self.kinds = {fault.__name__.replace("_", " "): fault for fault in (
            self.killed, self.paused, self.stalled, self.paused_and_woken, self.cut_off,
            self.cut_off_briefly, self.cut_off_and_let_back, self.corosync_killed,
            self.dlm_controld_killed, self.state_disk_failed, self.all_power_cut, self.backstore_remade,
            self.write_stuck, self.killed_with_its_reserve_6, self.drained)}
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
        wait_for(lambda: self._unit(lab)["health"] != "ok", "the unit to close")
        self._await_service(set(self.lab.on) - {lab})
        lab.machine.cut_power()

    def backstore_remade(self, lab):
        self._remove_backstore(lab)
        self.work.serve(lab)

    def _remove_backstore(self, lab):
        self.work.serving.discard(lab.machine.number)
        with self.work.plain_io_only(lab.machine.number):
            lab.clear()
        lab.cleanup.close()

    def write_stuck(self, lab):
        """Its path to the disk hangs. Each host there gives up, and writes again through another server."""
        with concurrent.futures.ThreadPoolExecutor(len(self.work.paths)) as pool, \
                self.work.plain_io_only(lab.machine.number) as paths:
            lab.machine.sh("dmsetup suspend --nolockfs slow0")
            first = [pool.submit(path.write_host_block) for path in paths]
            concurrent.futures.wait(first, FAILOVER)
            self.work.serving.discard(lab.machine.number)
            stuck = [path for path, write in zip(paths, first) if not write.done()]
            for path in stuck:
                path.drop()
            again = [pool.submit(self.work.paths[path.nexus ^ 1].write_host_block) for path in stuck]
            concurrent.futures.wait(again, FAILOVER / 2)
            lab.machine.sh("dmsetup resume --noudevsync slow0")
        self.work.count["rewrites"] += sum(write.result() == GOOD for write in again)
        self.work.serving.add(lab.machine.number)

    def killed_with_its_reserve_6(self, lab):
        """It stays down until another host has had RESERVE(6), and one has registered with ALL_TG_PT."""
        work, chance = self.work, random.Random(self.chance.random())
        holder = chance.choice([each for each in work.controls if each.path.server == lab.machine.number])
        other = work.controls[holder.path.nexus ^ 1]
        with work.using(reserve_6=True):
            with holder.turn:
                self._retry(lambda: holder.take_reserve_6(chance), "RESERVE(6)")
                taken = work.count["RESERVE(6)"]
                lab.machine.cut_power()
                self.history.note("dead", server=lab.machine.number)
            self._retry(lambda: work.count["RESERVE(6)"] > taken, "RESERVE(6) to end", lab)
        with work.using(reserve_6=False):
            self._retry(functools.partial(self._register_everywhere, other), "ALL_TG_PT", lab)

    def _register_everywhere(self, control):
        """Returns whether the key is then listed for every server."""
        with control.turn:
            if control.keys() is None:
                return False
            key = control.register(NEW_DIGIT, ALL_TG_PT)
            return (control.keys() or []).count(key) == len(self.lab.on)

    def _retry(self, attempt, what, *victims):
        """Until it succeeds, or a server other than the victims has died."""
        def is_over():
            self.work.check_threads()
            with contextlib.suppress(ConnectionError):
                if attempt():
                    return True
            time.sleep(0.2)
            return set(self._dead()) - set(victims)

        wait_for(is_over, what)

    def drained(self, lab):
        """Until the hosts have met its ports on standby. strike() resumes it."""
        self._drain(lab)
        refused = self.work.count[IN_STANDBY]
        self._retry(lambda: self.work.count[IN_STANDBY] > refused + 10, "I/O on standby")

    def _drain(self, lab, drained=True):
        """The command gives up while a server is missing, so the administrator repeats it."""
        self.on_standby.add(lab)
        id = self.history.note("drain", server=lab.machine.number, drained=drained)
        command = f"lio-pr cluster {'drain' if drained else 'resume'}"
        wait_for(lambda: lab.machine.run(command).returncode == 0, command)
        self.history.note("answer", id=id, code=GOOD, data="")
        if not drained:
            self.on_standby.remove(lab)

    def _others(self, lab):
        return self.chance.sample([each for each in self.lab.on if each is not lab], len(self.lab.on) - 1)

    def _unit(self, lab):
        return self.work.units[lab.machine.number]

    def _compact(self, lab):
        lab.machine.run(f"echo 1 >{self._unit(lab).path}/save")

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

    def _restore(self, lab, fences, quorate, **dlm_options):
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
            server.start_dlm(**dlm_options)
            server.mount()
            self.work.serve(lab)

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

    def _outlast(self, fault):
        fences = len(self.cluster.fenced)
        try:
            with contextlib.suppress(GuestDied):
                fault()
            self._heal(fences)
        except TimeoutError:
            # A host that stalls can make corosync lose a second server. Only an administrator ends that.
            if any(map(self._has_quorum, self.cluster.servers)):
                raise
            self.unplanned += 1
            self.all_power_cut(None)
            self.cluster.hub.cut_off.clear()
            self.cluster.may_fence.set()
            self._heal(fences)

    def strike(self, name=None):
        """Injects one fault. Unless it is named, every kind is used once before any is repeated."""
        def fault():
            if bystander:
                self._drain(bystander)
            self.kinds[name](lab)

        self.deck = self.deck or self.chance.sample(list(self.kinds), len(self.kinds))
        lab = self.chance.choice(self.lab.on)
        bystander = not name and self.chance.random() < DRAINED_SHARE and self._others(lab)[0]
        name = name or self.deck.pop()
        time.sleep(2 * self.chance.random())
        self.history.note("fault", name=name, server=lab.machine.name)
        self._outlast(fault)
        while self.on_standby:
            self._outlast(functools.partial(self._drain, next(iter(self.on_standby)), drained=False))
        self.done.append(name)
