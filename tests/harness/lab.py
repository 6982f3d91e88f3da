# SPDX-License-Identifier: GPL-2.0-only
"""A storage server in a guest, as one test arranges it."""
import concurrent.futures
import contextlib
import pathlib
import re
import subprocess
import threading
import time

from . import iscsi, scsi
from .machine import wait_for

TARGET = "iqn.2026-01.lio.test:target"
SERIAL = "0a1b2c3d-0000-4000-8000-000000000000"
STATE_ROOT = "/var/lib/lio-pr"
LIO_FILES = "/etc/rtslib-fb-target/pr"
LIO = "/sys/kernel/config/target"
SIZE = 16 << 20
# On a slow unit, I/O below this block is held by dm-delay.
SLOW_BLOCKS = 2048


def iqn(host):
    return host if ":" in host else f"iqn.2026-01.lio.test:{host}"


def serial(index):
    return f"{index:x}{SERIAL[1:]}"


def in_the_end(request):
    """Repeats what is answered BUSY, as an initiator does."""
    return wait_for(lambda: (code := request()) != scsi.BUSY and code, "an answer other than BUSY")


def make_disk(path, size=64 << 20):
    """An empty ext4 file system that outlives a guest."""
    with open(path, "wb") as file:
        file.truncate(size)
    subprocess.run(["/sbin/mke2fs", "-q", "-t", "ext4", "-b", "4096", path], check=True)
    return path


class Unit:
    def __init__(self, machine, name, serial, file):
        self.machine, self.name, self.serial, self.file = machine, name, serial, file
        self.path = f"/sys/kernel/config/lio_pr/{name}"
        self.directory = f"{STATE_ROOT}/{serial}"
        self.state_file = f"{self.directory}/state"

    def __getitem__(self, attribute):
        return self.machine.read(f"{self.path}/{attribute}")

    def __setitem__(self, attribute, value):
        self.machine.write(f"{self.path}/{attribute}", value)

    def export_state(self):
        return self.machine.call("read", f"{self.path}/state")

    def settle(self):
        """After an answer the writer compacts, writes the commit offset and closes the file.

        This read is a job of its own, so it waits for all that.
        """
        self["groups"]

    def file_size(self):
        return int(self.machine.sh(f"stat -c %s {self.state_file}"))

    def set_in_lio(self, attribute, value):
        self.machine.write(f"{LIO}/core/{self.name}/attrib/{attribute}", value)

    def medium(self, lba, blocks=1):
        """What is on the disk, read behind LIO's back."""
        return self.machine.call("read", self.file, lba * scsi.BLOCK, blocks * scsi.BLOCK)


class SlowUnit(Unit):
    """A backstore on dm-delay."""

    def held(self):
        lines = [self.machine.sh(f"dmsetup status --noflush {mapping}").splitlines()[0]
                 for mapping in self.mappings]
        return sum(int(count) for line in lines for count in line.split()[3:])

    def wait_until_holding(self, count=1):
        wait_for(lambda: self.held() >= count, "the backend to have the command")

    def let_go(self):
        """dm-delay sends on all that it holds when it is suspended."""
        for mapping in self.mappings:
            self.machine.sh(f"dmsetup suspend --nolockfs {mapping} && "
                            f"dmsetup resume --noudevsync {mapping}")


class Lab:
    expects_stock = False

    def __init__(self, machine, ours=True):
        self.machine = machine
        self.sessions = []
        self._begin(ours)

    def _begin(self, ours):
        self.tpgs = []
        self.cleanup = contextlib.ExitStack()
        self.machine.once(f"mkdir -p {LIO_FILES} && modprobe -a target_core_mod target_core_file "
                          "target_core_iblock iscsi_target_mod && "
                          f"dirname {LIO_FILES} >{LIO}/dbroot")
        self.load() if ours else self.unload()

    @property
    def ours(self):
        return bool(self.machine.call("entries", "/sys/kernel/config", "lio_pr"))

    def load(self, parameters=""):
        if not self.ours:
            self.machine.sh(f"insmod /payload/lio_pr.ko {parameters}")

    def unload(self):
        if self.ours:
            self.machine.sh("rmmod lio_pr")

    def set_defaults(self, text):
        self.machine.write("/etc/lio-pr.conf", text.encode())
        self.later("rm -f /etc/lio-pr.conf")

    def expect(self, observed, right, stock):
        assert observed == (stock if self.expects_stock else right)

    def mount_disk(self, where, fresh=False):
        """The disk that outlives a power cut."""
        self.machine.sh("mke2fs -qF -t ext4 -E nodiscard /dev/vdc && " * fresh +
                        f"mkdir -p {where} && mount /dev/vdc {where}")
        self.later(f"! mountpoint -q {where} || umount {where}")

    def state_disk(self, options=""):
        """A file system under device mapper. Returns a function that changes what the mapping does.

        That takes a target, or whole lines of a table, with {0} for the disk below.
        """
        machine = self.machine
        machine.once("modprobe dm-delay")
        machine.call("make_file", "/tmp/fs", 8 << 20)
        loop = self._loop("/tmp/fs")
        machine.sh(f"dmsetup create --noudevsync state --table '0 16384 linear {loop} 0' && "
                   f"dmsetup mknodes state && mke2fs -q -t ext4 -m 0 {options} /dev/mapper/state && "
                   f"mkdir -p {STATE_ROOT} && mount -o errors=continue /dev/mapper/state {STATE_ROOT}")
        self.later(f"umount {STATE_ROOT} && dmsetup remove --noudevsync --retry state")

        def remap(table):
            table = table if table[0].isdigit() else f"0 16384 {table}"
            machine.sh("dmsetup load state && dmsetup resume --nolockfs --noudevsync state",
                       table.format(loop).encode())
        return remap

    @contextlib.contextmanager
    def frozen_state(self):
        """After state_disk(): every write to the state waits, and reads go on."""
        self.machine.sh(f"fsfreeze -f {STATE_ROOT}")
        try:
            yield
        finally:
            self.machine.sh(f"fsfreeze -u {STATE_ROOT}")

    def wait_until_stuck_in(self, function):
        """Until a task sleeps within that function of the module's."""
        wait_for(lambda: not self.machine.run(f"grep -qs {function} /proc/*/task/*/stack").returncode,
                 function)

    def wait_until_saving(self):
        """Within frozen_state(): until the writer has taken a change, and can get no further."""
        self.wait_until_stuck_in("pr_unit_commit")

    def flushes(self):
        """How many the disk that outlives a power cut has been sent."""
        return int(self.machine.read("/sys/block/vdc/stat").split()[15])

    def flushes_of_each_change(self, port):
        """Changes a key ten times. Lists how many flushes the disk had been sent by each answer."""
        counts = []
        for key in range(1, 11):
            before = self.flushes()
            assert port.register(key) == scsi.GOOD
            counts.append(self.flushes() - before)
        return counts

    def fill(self, port, count, flags=0, first=0, key=None, batch=2048):
        """Registers ports that never log in, each batch with a key of its own unless one is given."""
        for start in range(first, first + count, batch):
            ids = [scsi.iscsi_id(f"iqn.1993-08.org.debian:01:{number:012x}", "00023d000001")
                   for number in range(start, min(start + batch, first + count))]
            assert in_the_end(lambda: port.register(key or 0x10000 + start, flags, ids)) == scsi.GOOD
            assert in_the_end(lambda: port.register(0, flags)) == scsi.GOOD

    def later(self, command):
        """Runs a command after LIO has been cleared at the end of the test."""
        self.cleanup.callback(self.machine.sh, command)

    def backstore(self, index=0, serial=None, kind="fileio", **attributes):
        file = f"/tmp/disk{index}"
        if kind in ("fileio", "block", "user"):
            self.machine.call("make_file", file, SIZE)
        if kind == "user":
            self.start_tcmu_runner()
        plugin, control = {"fileio": ("fileio", f"fd_dev_name={file},fd_dev_size={SIZE}"),
                           "block": ("iblock", kind == "block" and f"udev_path={self._loop(file)}"),
                           "user": ("user", f"dev_config=qcow/{file},dev_size={SIZE}"),
                           "ramdisk": ("rd_mcp", "rd_pages=256"),
                           "nullio": ("rd_mcp", "rd_pages=256,rd_nullio=1")}[kind]
        return self._create(Unit, f"{plugin}_0/disk{index}", control, index, serial, file,
                            attributes)

    def start_tcmu_runner(self):
        self.machine.once("mkdir -p /run/dbus && dbus-daemon --system")
        process = self.machine.sh("modprobe target_core_user; tcmu-runner >/dev/null 2>&1 & echo $!")
        self.cleanup.callback(self.machine.run, f"kill {process.strip()}")
        wait_for(lambda: "org.kernel.TCMUService1" in self.machine.sh(
            "dbus-send --system --print-reply --dest=org.freedesktop.DBus / "
            "org.freedesktop.DBus.ListNames"), "tcmu-runner")

    def _loop(self, file):
        self.machine.once("modprobe loop")
        loop = self.machine.sh(f"losetup -f --show {file}").strip()
        self.later(f"losetup -d {loop}")
        return loop

    def _disk(self, index):
        self.machine.call("make_file", f"/tmp/disk{index}", SIZE)
        return self._loop(f"/tmp/disk{index}")

    def _map(self, mapping, table):
        minor = self.machine.sh(f"dmsetup create --noudevsync {mapping} && "
                                f"dmsetup info -c --noheadings -o minor {mapping}", table.encode())
        self.later(f"dmsetup remove --noudevsync --retry {mapping}")
        return f"/dev/dm-{minor.strip()}"

    def slow_backstore(self, index=0, read_ms=600000, write_ms=600000, apart=False, fileio=False,
                       **attributes):
        """While one dm-delay lets a read go, a write that follows from it can slip through.

        With apart, each has a dm-delay of its own, and that write is sure to be held.
        """
        file, mapping, loop = f"/tmp/disk{index}", f"slow{index}", self._disk(index)
        self.machine.once("modprobe dm-delay")
        delay = f"0 {SLOW_BLOCKS} delay"
        routes, mappings = [f"{loop} 0 {read_ms}", f"{loop} 0 {write_ms}"], [mapping]
        if apart:
            mappings = [f"{mapping}-reads", f"{mapping}-writes"]
            routes = [self._map(name, f"{delay} {route}") + " 0 0"
                      for name, route in zip(mappings, routes)]
        device = self._map(mapping, f"{delay} {' '.join(routes)}\n{SLOW_BLOCKS} "
                           f"{SIZE // scsi.BLOCK - SLOW_BLOCKS} linear {loop} {SLOW_BLOCKS}\n")
        plugin, control = ("fileio", f"fd_dev_name={device},fd_async_io=1") if fileio else \
            ("iblock", f"udev_path={device}")
        unit = self._create(SlowUnit, f"{plugin}_0/disk{index}", control, index, None, file, attributes)
        unit.mappings = mappings[::-1]
        return unit

    def _create(self, kind, name, control, index, chosen_serial, file, attributes):
        chosen_serial = serial(index) if chosen_serial is None else chosen_serial
        self.machine.call("make_backstore", name, control, chosen_serial, attributes)
        unit = kind(self.machine, name, chosen_serial, file)
        unit.control = control
        return unit

    def export(self, *units, ports=1, acls=(), first_lun=0, reverse=False):
        """Port n is TPG n + 1, and that is its relative identifier too unless they are reversed."""
        tags = range(ports, 0, -1) if reverse else range(1, ports + 1)
        for rtpi, tag in enumerate(tags, 1):
            tpg = self.machine.call("make_iscsi_tpg", TARGET, tag, rtpi, list(map(iqn, acls)))
            self.tpgs.append(tpg)
            for lun, unit in enumerate(units, first_lun):
                self.machine.call("map_lun", tpg, lun, unit.name)
        return units[0]

    def serve(self, ports=1, acls=(), **options):
        return self.export(self.backstore(**options), ports=ports, acls=acls)

    def portal(self, port):
        """For an initiator in the guest."""
        return f"127.0.0.1:{3260 + port}"

    def login(self, host, isid=1, port=0, kind=iscsi.Libiscsi, **options):
        isid = isid if isinstance(isid, str) else f"80{isid:010x}"
        address = self.machine.ports[port], TARGET, iqn(host), isid
        # libiscsi asks for a Time2Retain of 0. Reinstating its session can fire that timer, whose
        # locking in LIO draws a report from lockdep, with or without the module.
        for old in list(self.sessions):
            if isinstance(old, iscsi.Libiscsi) and old.address == address:
                self.logout(old)
        self.sessions.append(kind(*address, **options))
        return self.sessions[-1]

    def raw(self, host, isid=1, port=0, **options):
        return self.login(host, isid, port, iscsi.Raw, **options)

    def logins(self, hosts, **options):
        return [self.login(host, **options) for host in hosts]

    def logout(self, session):
        session.logout()
        self.sessions.remove(session)

    def drop_and_wait(self, session):
        """Until LIO has begun to close the connection, which takes it two seconds."""
        def threads():
            return int(self.machine.run("pgrep -cx 'iscsi_t[rt]x'").stdout)

        before = threads()
        session.drop()
        wait_for(lambda: threads() < before, "LIO to close the connection")
        # It stops one of the connection's threads first, and then the commands.
        time.sleep(0.3)

    @contextlib.contextmanager
    def traffic(self, session, command, depth=4):
        """Repeats a command at depth until the end of the block or the session, and lists the codes."""
        codes, stopping = [], threading.Event()

        def repeat():
            with contextlib.suppress(ConnectionError):
                while not stopping.is_set():
                    codes.append(session.do(command))
                    time.sleep(0.01)

        with concurrent.futures.ThreadPoolExecutor(depth) as pool:
            senders = [pool.submit(repeat) for _ in range(depth)]
            try:
                wait_for(lambda: codes, "the first answer")
                yield codes
            finally:
                stopping.set()
        for sender in senders:
            sender.result()

    def wait_until_released(self):
        """LIO ends a session, and with it RESERVE, only after it has answered the logout."""
        path = "lio_pr/fileio_0/disk0/reservation" if self.ours else \
            "target/core/fileio_0/disk0/pr/res_holder"
        wait_for(lambda: self.machine.read(f"/sys/kernel/config/{path}").lower().startswith("no"),
                 "the session to end", 30)

    def drop_sessions(self):
        while self.sessions:
            self.sessions.pop().drop()

    def clear(self):
        """Deletes the backstores, which is all that a restart is to a unit."""
        self.drop_sessions()
        self.tpgs.clear()
        self.machine.call("clear_lio")

    def restart(self, **options):
        self.clear()
        return self.serve(**options)

    def restore(self, **options):
        """Like serve(), but rtslib makes the backstore, and replays LIO's file as it does at boot."""
        self.machine.sh("python3 -c 'import rtslib_fb as r; r.FileIOStorageObject("
                        f'"disk0", "/tmp/disk0", {SIZE}, wwn="{SERIAL}")\'')
        return self.export(Unit(self.machine, "fileio_0/disk0", SERIAL, "/tmp/disk0"), **options)

    def reboot(self, ours=True):
        self.machine.cut_power()
        self.machine.check_console()
        self.power_on(ours)

    def power_on(self, ours=True):
        """Like reboot(), whatever is on the console."""
        self.machine.cut_power()
        self.drop_sessions()
        self.machine.boot()
        self._begin(ours)

    def log(self):
        """The module's messages since the last call."""
        return re.findall(r"lio_pr: (.*)", self.machine.sh("dmesg -c"))

    def targetcli(self, *commands):
        self.machine.once("mkdir -p /run/dbus && dbus-daemon --system")
        script = "\n".join(("set global auto_save_on_exit=false", *commands, "exit\n"))
        done = self.machine.run("targetcli", script.encode())
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def let_all_go(self):
        for mapping in sorted(self.machine.call("mappings", "slow"), reverse=True):
            self.machine.sh(f"dmsetup table {mapping} | sed 's/600000/0/g' | dmsetup load {mapping}"
                            f" && dmsetup resume --nolockfs --noudevsync {mapping}")

    def forget_state(self):
        self.machine.call("empty_directory", STATE_ROOT)

    def close(self):
        self.let_all_go()
        self.clear()
        self.cleanup.close()
        self.forget_state()
        for directory in LIO_FILES, "/tmp":
            self.machine.call("empty_directory", directory)


def sample(name):
    return (pathlib.Path(__file__).parents[1] / "samples" / name).read_bytes()
