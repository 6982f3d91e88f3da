# SPDX-License-Identifier: GPL-2.0-only
"""Two administrators who work at once: one rearranges LIO, and one uses the module's controls.

They leave the untouched unit alone, and do nothing to a guarded one that the manual says opens it.
"""
import signal
import time

from ..lab import LIO, STATE_ROOT, TARGET, serial
from .ledger import HOSTS
from .server import OPEN, WITH_ACLS, host_name
from .storm import Actor, Violation, may_be_refused

# LIO's attributes that the module reads, or that change what a command does.
HARMLESS = {"attrib/emulate_tas": [0, 1, 1], "attrib/emulate_3pc": [0, 1, 1], "attrib/emulate_caw": [0, 1, 1],
            "attrib/emulate_ua_intlck_ctrl": [0, 0, 1, 2], "alua/default_tg_pt_gp/nonop_delay_msecs": [0, 10]}
RECKLESS = {"attrib/force_pr_aptpl": [0, 1], "attrib/block_size": [512, 512, 4096],
            "attrib/pi_prot_type": [0, 0, 1], "attrib/emulate_write_cache": [0, 1],
            "wwn/company_id": ["0x001405", "0x001405", "0x123456"], "wwn/vendor_id": ["LIO-ORG", "other"],
            "alua/default_tg_pt_gp/alua_access_state": [0, 0, 1, 2]}
SERIALS = serial(3), serial(4), "", "a/b", "..", "%2e", "é \"x\"", "f" * 250
REPLAYED = ("initiator_fabric=iSCSI,initiator_node={0},sa_res_key=7,res_holder=1,res_type=1,res_scope=0,"
            f"res_all_tg_pt=0,mapped_lun={{1}},target_fabric=iSCSI,target_node={TARGET},tpgt=2,port_rtpi=2,"
            "target_lun={1}")
SETTINGS = {"max_registrations": [1, 5, 131072, 131072, 0], "report_spc2": [0, 1],
            "selective_preempt": [0, 1], "application_names": [0, 1], "always_persist": [0, 1],
            "evict_detached": [0, 1], "identity": ["nexus", "port", "host", "application", "nobody"]}
DAMAGE = ("truncate -s 100 state", "truncate -s 0 state", "rm state", "rm state; truncate -s 1930M state",
          "truncate -s 1930M state", "dd if=/dev/urandom of=state bs=512 count=1 seek=1 conv=notrunc",
          "dd if=/dev/urandom of=state bs=4096 count=4 conv=notrunc", "rm state; mkfifo state",
          "rm state; mkdir state", "ln -sf /nowhere state", "cp state older", "cp older state",
          "mv older state", 'rm -r "$PWD"')
CRASHES = signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGKILL
DEFAULTS = "", "always_persist = yes\n", "identity = host\n", "identity = \n", "\0\xff["


class Administrator(Actor):
    """Any request may be refused. None may hang once the faults have stopped, and no program may crash."""

    def __init__(self, storm, server, name, actions):
        super().__init__(storm, server, name)
        self.actions = storm.menu(actions)

    def step(self):
        if self.actions:
            with may_be_refused():
                self.pick(self.actions)()
            self.storm.tally["administrators' actions"] += 1
        time.sleep(self.random.random() * 0.4)

    def any_lun(self):
        return self.random.choice(self.server.guarded + self.server.wild * 2)

    def write(self, path, value):
        self.note(f"writes {value!r:.40} to {path}")
        self.machine.write(path, value)

    def run_in_shell(self, command):
        self.note(command)
        status = self.machine.run(command).returncode
        if status < 0 or status - 128 in CRASHES:
            raise Violation(f"{command} has crashed, with status {status}")


class Builder(Administrator):
    def __init__(self, storm, server):
        super().__init__(storm, server, "builder", {
            self.remap: 2, self.recreate: 3, self.set_attribute: 4, self.reconfigure: 2,
            self.change_serial: 1,
            self.switch_reservations: 3, self.replay: 1, self.replace_acl: 2, self.switch_port: 1,
            self.replace_port: 1})

    def step(self):
        super().step()
        if self.sometimes(0.9):
            with may_be_refused():
                self.server.export_all()
        time.sleep(self.random.random())

    def remap(self):
        lun = self.any_lun()
        self.note(f"unmaps {lun.unit.name}")
        self.server.unexport(lun, self.random.choice([[OPEN], [WITH_ACLS], [OPEN, WITH_ACLS]]))

    def recreate(self):
        lun = self.any_lun()
        self.note(f"deletes {lun.unit.name}")
        self.server.delete(lun)

    def set_attribute(self, lun=None):
        lun = lun or self.any_lun()
        values = HARMLESS if lun.guarded else HARMLESS | RECKLESS
        name = self.random.choice(list(values))
        value = self.random.choice(values[name])
        lun.silent |= (name, value) == ("attrib/emulate_tas", 0)
        self.write(self.server.in_lio(lun, name), value)
        if name == "attrib/force_pr_aptpl":
            lun.attributes["force_pr_aptpl"] = value

    def reconfigure(self):
        """LIO takes some attributes only while the backstore has no LUN."""
        lun = self.any_lun()
        self.server.unexport(lun)
        for _ in range(3):
            self.set_attribute(lun)

    def change_serial(self):
        lun, new = self.random.choice(self.server.wild), self.random.choice(SERIALS)
        self.server.unexport(lun)
        self.write(self.server.in_lio(lun, "wwn/vpd_unit_serial"), new + "\n")
        lun.serial = new

    def switch_reservations(self):
        lun, = (lun for lun in self.server.wild if lun.switchable)
        self.write(self.server.in_lio(lun, "attrib/emulate_pr"), self.random.choice([0, 1]))

    def replay(self):
        """As rtslib does with LIO's APTPL file."""
        lun = self.any_lun()
        self.server.unexport(lun)
        self.write(self.server.in_lio(lun, "pr/res_aptpl_metadata"),
                   REPLAYED.format(host_name(self.random.choice(HOSTS)), lun.number))

    def replace_acl(self):
        if tpg := self.server.tpgs.get(WITH_ACLS):
            name = host_name(self.random.choice(HOSTS))
            self.note(f"deletes or makes the ACL of {name}")
            if name in self.machine.call("entries", f"{tpg}/acls"):
                self.machine.call("remove_acl", tpg, name)
            else:
                self.machine.call("make_acl", tpg, name)

    def switch_port(self):
        self.write(f"{LIO}/iscsi/{TARGET}/tpgt_{WITH_ACLS}/enable", self.random.choice([0, 1, 1]))

    def replace_port(self):
        self.note("deletes a TPG")
        self.server.remove_port(WITH_ACLS)


class Operator(Administrator):
    def __init__(self, storm, server):
        super().__init__(storm, server, "operator", {
            self.look: 8, self.ask: 3, self.set: 4, self.evict: 2, self.save_or_load: 3,
            self.replace_table: 2,
            self.group: 1, self.repair: 2, self.damage: 1.5, self.edit_defaults: 0.5, self.limit_memory: 0.5,
            self.trace: 0.3, self.targetcli: 0.2, self.unload: 0.3})

    def look(self):
        lun = self.any_lun()
        folder = self.random.choice([lun.unit.path] * 3 + [self.server.in_lio(lun, "pr")])
        if names := self.machine.call("entries", folder):
            name = self.random.choice(names)
            self.note(f"reads {folder}/{name}")
            self.machine.call("read", f"{folder}/{name}")

    def ask(self):
        name = self.any_lun().unit.name.split("/")[1]
        self.run_in_shell("lio-pr " + self.random.choice([
            "list", "check --json", "metrics", "unused", "defaults", "cluster status",
            "export --all /tmp/all.json",
            f"show {name}", f"why {name} --json", f"history {name}", f"export {name} /tmp/{name}.json",
            f"inspect {STATE_ROOT}/{serial(self.any_lun().number)}/state"]))

    def set(self):
        lun, name = self.any_lun(), self.random.choice(list(SETTINGS))
        self.write(f"{lun.unit.path}/{name}", self.random.choice(SETTINGS[name]))

    def evict(self):
        lun, host = self.any_lun(), self.random.choice(HOSTS)
        name, value = self.random.choice([("evict_key", host), ("evict_initiator", host_name(host))])
        self.write(f"{lun.unit.path}/{name}", value)

    def save_or_load(self):
        self.write(f"{self.any_lun().unit.path}/{self.random.choice(['save', 'load', 'own'])}", 1)

    def replace_table(self):
        """With any unit's, whole or cut short."""
        lun = self.random.choice(self.server.wild)
        state = self.any_lun().unit.export_state()
        self.write(f"{lun.unit.path}/state", state[:self.random.choice([None, -1])])

    def group(self):
        lun, host = self.random.choice(self.server.wild), host_name(self.random.choice(HOSTS))
        name, value = self.random.choice([("group_add", f"g {host}"), ("group_remove", host)])
        self.write(f"{lun.unit.path}/{name}", value)

    def repair(self):
        lun = self.random.choice(self.server.wild)
        name = lun.unit.name.split("/")[1]
        self.run_in_shell(self.random.choice([
            f"lio-pr clear {name} --yes", f"lio-pr import {name} /tmp/{name}.json --yes",
            f"lio-pr handback {name}",
            f"lio-pr forget {serial(lun.number)} --yes", f"timeout -s INT 0.2 lio-pr save {name}",
            f"echo 1 >{lun.unit.path}/relocate"]))

    def damage(self):
        self.server.tampered = True
        folder = f"{STATE_ROOT}/{serial(self.random.choice(self.server.wild).number)}"
        self.run_in_shell(f"cd {folder} && {{ [ -f state ] || rm -rf state; {self.random.choice(DAMAGE)}; }}")

    def edit_defaults(self):
        self.write("/etc/lio-pr.conf", self.random.choice(DEFAULTS))

    def limit_memory(self):
        self.write("/sys/module/lio_pr/parameters/memory_limit", self.random.choice(["4K", "256M"]))

    def trace(self):
        self.write("/sys/kernel/tracing/events/lio_pr/enable", self.random.choice([0, 1]))

    def targetcli(self):
        self.machine.once("mkdir -p /run/dbus && dbus-daemon --system")
        script = self.random.choice([
            "ls", "saveconfig /tmp/lio.json", "sessions detail",
            "/backstores/ramdisk create spare 1M\n/backstores/ramdisk delete spare"])
        self.run_in_shell(f"echo 'set global auto_save_on_exit=false\n{script}\nexit' | targetcli")

    def unload(self):
        self.note("tries rmmod")
        if not self.machine.run("rmmod lio_pr").returncode:
            raise Violation("the module was unloaded while it had units")
