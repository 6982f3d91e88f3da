# SPDX-License-Identifier: GPL-2.0-only
"""A round starts the server, lets the storm run through some faults, and ends in one of four ways."""
import collections
import contextlib
import itertools

from .. import iscsi, scsi
from ..lab import STATE_ROOT, serial
from ..machine import GuestDied
from ..paths import BUILD
from . import faults
from .administrator import Builder, Operator
from .hosts import Host
from .ledger import HOSTS, JOINING, MEMBER
from .server import Server
from .storm import Storm, Violation, may_be_refused
from .witnesses import NO_ANSWER, Bystander, Holder, Witness

FAULTS_IN_A_ROUND = 4
ENDINGS = "a power cut in the storm", "an unload, for a takeover", "a power cut in the calm", "an unload"


class Run:
    def __init__(self, lab, module):
        self.lab, self.machine, self.module = lab, lab.machine, module
        self.tally, self.findings = collections.Counter(), []
        self.server = None
        # What the wild units must have after the restart.
        self.tables = {}
        self.takeover = False
        # A round can find what the one before it has caused.
        self.last_journal = []

    def play(self, seed):
        """After a finding, the next round gets a new server."""
        storm = Storm(self.machine, seed, self.tally)
        try:
            self.start(storm)
            ending = ENDINGS[(seed + seed // 4) % len(ENDINGS)]
            self.blow(storm, ending)
            self.tally[ending] += 1
            self.machine.check_console()
        except (Violation, GuestDied, OSError, RuntimeError) as error:
            self.report(storm, error)
            self.server = None
        self.tally["rounds"] += 1
        self.last_journal = storm.journal

    def report(self, storm, error):
        evidence = ""
        with contextlib.suppress(GuestDied, OSError, RuntimeError):
            evidence = self.machine.call("stacks", "lio_pr", "target_core_mod", "iscsi_target_mod")
            evidence += self.machine.sh("dmesg | tail -n 300")
        try:
            self.machine.check_console()
        except GuestDied as death:
            error = death
        self.machine.cut_power()
        storm.abandon()
        path = BUILD / "histories" / f"hostile-{storm.seed}.txt"
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join([*self.last_journal, f"seed {storm.seed} begins", *storm.journal,
                                   str(error), evidence, self.machine.console()]))
        self.findings.append(f"seed {storm.seed}: {self.machine.trouble() or repr(error)[:300]}; see {path}")
        print(self.findings[-1], flush=True)

    def start(self, storm):
        fresh = not self.server
        if fresh or not self.machine.alive:
            self.lab.power_on(ours=False)
            if fresh:
                self.server, self.tables, self.takeover = Server(self.lab, self.module), {}, False
            self.server.set_up(fresh)
        server = self.server
        for lun in server.luns:
            lun.silent = False
        for lun, host in itertools.product(server.guarded, HOSTS):
            lun.ledger.change(host, [JOINING], MEMBER)
        self.hosts = [Host(storm, server, host) for host in HOSTS]
        self.holders = [Holder(storm, server, lun) for lun in server.guarded]
        self.bystander = Bystander(storm, server)
        server.settled = False
        self.take_over(storm) if self.takeover else server.load()
        server.export_all()
        for lun, table in self.tables.items():
            if lun.unit["health"] != "ok" or lun.unit.export_state() != table:
                storm.note("before the restart", table.hex())
                storm.note("after it", lun.unit["health"] == "ok" and lun.unit.export_state().hex())
                raise Violation(f"{lun.unit.name}: a saved table has not outlived the restart")
            self.tally["tables read back"] += 1
        for holder in self.holders if fresh else ():
            holder.take_unit()
        self.bystander.step()
        server.settled = True
        storm.start(*self.holders, self.bystander, *(host for host in self.hosts if not host.is_alive()))
        self.tables, self.takeover = {}, False

    def take_over(self, storm):
        """Stock LIO serves the wild units first."""
        self.server.export_all(self.server.wild)
        storm.start(*self.hosts)
        storm.go_on_for(2)
        self.server.load()
        storm.go_on_for(1)
        self.tally["takeovers"] += 1

    def blow(self, storm, ending):
        administrators = Builder(storm, self.server), Operator(storm, self.server)
        storm.start(*administrators)
        kinds = faults.menu(storm)
        for left, fault in enumerate(storm.random.choices(kinds, k=FAULTS_IN_A_ROUND), 1 - FAULTS_IN_A_ROUND):
            storm.go_on_for(1 + storm.random.random() * 2)
            storm.note("fault", fault.__name__)
            self.tally[f"fault {fault.__name__}"] += 1
            with contextlib.ExitStack() as lasting:
                lasting.enter_context(fault(storm))
                storm.go_on_for(2 + storm.random.random() * 3)
                # The fault stays until the bystander has been served from its login on.
                enough = self.bystander.steps + 2
                storm.wait_for(lambda: self.bystander.steps >= enough, "the bystander to be served")
                if not left and ending == ENDINGS[0]:
                    return self.cut_power(storm, lasting)
            storm.note("fault", "has ended")
        storm.go_on_for(1)
        storm.stop(*administrators)
        self.calm_down(storm)
        self.cut_power(storm, contextlib.ExitStack()) if ending == ENDINGS[2] else self.unload(storm)
        if ending == ENDINGS[1]:
            self.tables, self.takeover = {}, True

    def cut_power(self, storm, fault):
        self.machine.cut_power()
        with contextlib.suppress(GuestDied):
            fault.close()
        storm.abandon()

    def calm_down(self, storm):
        """Every command is answered, and every unit serves again."""
        server = self.server
        storm.note("calm", "begins")
        storm.stop(*self.hosts)
        storm.stop(*self.holders, self.bystander)
        self.machine.sh("rm -f /etc/lio-pr.conf")
        if server.tampered:
            for lun in server.wild:
                server.delete(lun)
            for lun in server.wild:
                self.machine.sh(f"rm -rf {STATE_ROOT}/{serial(lun.number)} && sync {STATE_ROOT}")
            server.tampered = False
        server.export_all()
        witness = Witness(storm, server, "witness")
        for lun in server.luns:
            # It runs only when LIO counts no other command on the unit.
            attribute = iscsi.SIMPLE if lun.switchable else iscsi.ORDERED
            storm.wait_for(lambda: witness.ask(scsi.TEST_UNIT_READY, lun, attribute) is not NO_ANSWER,
                           "an answer")
        witness.close()
        for holder in self.holders:
            holder.confirm_recovery()
            holder.close()
        self.note_tables(storm)

    def note_tables(self, storm):
        """With the hosts gone, nothing changes the wild units' tables any more."""
        server = self.server
        for port in list(server.tpgs):
            server.remove_port(port)
        server.export_all()
        for lun in server.wild:
            with may_be_refused():
                if lun.unit["health"] == "lost":
                    raise Violation(f"{lun.unit.name}: the state is lost, though nobody has damaged it")
                alone = [other.serial for other in server.wild].count(lun.serial) == 1
                status = [lun.unit[name] for name in ("health", "enforcing", "aptpl", "saves_failing")]
                storm.note("calm", f"{lun.unit.name} has {status}")
                # While saves fail, the file may still hold a change that was refused. A unit without
                # registrations may have no file, and then takes whatever defaults there are.
                if alone and status == ["ok", "1", "1", "0"] and lun.unit["registrations"] != "0":
                    self.tables[lun] = lun.unit.export_state()

    def unload(self, storm):
        """Every connection closes, the memory returns, and the module unloads."""
        self.server.clear()
        storm.wait_for(lambda: self.machine.read("/sys/kernel/config/lio_pr/memory_used") == "0",
                       "the memory to return")
        storm.wait_for(lambda: self.machine.read("/sys/module/lio_pr/refcnt") == "0",
                       "the module to be unused")
        self.server.unload()
        if self.machine.kernel == "debug" and (leaks := self.machine.leaks()):
            raise Violation(f"memory has leaked: {leaks}")
