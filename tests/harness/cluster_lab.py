# SPDX-License-Identifier: GPL-2.0-only
"""A Lab whose units are on every server of a cluster, and whose hosts are spread among them."""
import contextlib

from . import iscsi, scsi
from .cluster import DATA_DISKS, STATE_DISK, STATE_LINK, STATE_SIZE
from .lab import SIZE, STATE_ROOT, TARGET, Lab, SlowUnit, Unit, iqn
from .machine import PATIENCE, wait_for


class SharedUnit(SlowUnit):
    """Its attributes are the first server's, but for the counters. on[n] is one server's unit."""

    def __init__(self, on, disk):
        super().__init__(on[0].machine, on[0].name, on[0].serial, on[0].file)
        self.on, self.disk = on, disk

    def __getitem__(self, attribute):
        if attribute.startswith("counters/"):
            return str(sum(int(unit[attribute]) for unit in self.on))
        if attribute in ("registrations", "generation"):
            # Tests take them as a sign that a change which has not been answered is in force.
            return wait_for(lambda: len(counts := {unit[attribute] for unit in self.on}) == 1 and counts,
                            "the servers to agree").pop()
        return super().__getitem__(attribute)

    def medium(self, lba, blocks=1):
        with open(self.disk, "rb") as file:
            file.seek(lba * scsi.BLOCK)
            return file.read(blocks * scsi.BLOCK)

    def held(self):
        return sum(unit.held() for unit in self.on if unit.machine.alive)

    def let_go(self):
        for unit in self.on:
            if unit.machine.alive and unit.held():
                unit.let_go()


class ServerLab(Lab):
    """One server. Its backstores are the shared disks, and its TPG has its node's number."""

    def _begin(self, ours):
        super()._begin(ours)
        self.machine.sh("; ".join(f"ln -sf {disk} /tmp/disk{index}"
                                  for index, disk in enumerate(DATA_DISKS)))

    def begin_again(self):
        """After a boot."""
        self.drop_sessions()
        self._begin(ours=True)

    def backstore(self, index=0, serial=None, kind="block", disk=None, **attributes):
        """The kinds that begin with "file-" are a file on the shared file system."""
        disk, file = disk or DATA_DISKS[index % 2], f"fd_dev_name={STATE_ROOT}/disk{index},fd_dev_size={SIZE}"
        if kind == "user":
            self.machine.sh(f"rm /tmp/disk{index}")
            # tcmu-runner's only handler here takes a file, so this one is not really shared.
            return super().backstore(index, serial, kind, **attributes)
        plugin, control = {"block": ("iblock", f"udev_path={disk}"),
                           "fileio": ("fileio", f"fd_dev_name={disk},fd_dev_size={SIZE}"),
                           "direct": ("fileio", f"fd_dev_name={disk},fd_async_io=1"),
                           "file-direct": ("fileio", f"{file},fd_async_io=1"),
                           "file-write-through": ("fileio", file),
                           "file-write-back": ("fileio", f"{file},fd_buffered_io=1"),
                           "ramdisk": ("rd_mcp", f"rd_pages={SIZE // 4096}")}[kind]
        return self._create(Unit, f"{plugin}_0/disk{index}", control, index, serial, disk, attributes)

    def _disk(self, index):
        return DATA_DISKS[index]

    def export(self, *units, tag=None, rtpi=None, acls=(), first_lun=0):
        tag = tag or self.machine.node
        # One that has been removed gives up its TCP port.
        self.tpgs[:] = [tpg for tpg in self.tpgs if not tpg.endswith(f"_{tag}")]
        self.tpgs.append(self.machine.call("make_iscsi_tpg", TARGET, tag, rtpi or tag,
                                           list(map(iqn, acls)), 3260 + len(self.tpgs)))
        for lun, unit in enumerate(units, first_lun):
            self.machine.call("map_lun", self.tpgs[-1], lun, unit.name)
        return units[0]

    def serve(self, tag=None, rtpi=None, acls=(), **options):
        return self.export(self.backstore(**options), tag=tag, rtpi=rtpi, acls=acls)

    def await_health(self, unit, health=("ok", "lost")):
        wait_for(lambda: self.machine.read(f"{unit.path}/health").startswith(health), f"{health}",
                 PATIENCE / 2)
        return unit

    def link_state(self, path):
        """Makes the module's state_device lead there."""
        self.machine.sh(f"ln -sfn {path} {STATE_LINK}")
        self.later(f"ln -sfn {STATE_DISK} {STATE_LINK}")

    def map_state(self, size=STATE_SIZE):
        """Puts the state device under device mapper, before any backstore is made.

        Returns a function that changes the mapping: to a target, with {0} for the disk, and to a size.
        """
        def remap(target="linear {0} 0", size=size):
            table = target if target[0].isdigit() else f"0 {size // 512} {target}"
            self.machine.sh("dmsetup load state && dmsetup resume --nolockfs --noudevsync state",
                            table.format(STATE_DISK).encode())

        self.machine.once("modprobe dm-mod")
        self.link_state(self._map("state", f"0 {size // 512} linear {STATE_DISK} 0"))
        return remap

    def resizable_disk(self, blocks):
        """The first blocks of the first data disk. Returns the device, and a function that resizes it."""
        def resize(blocks):
            self.machine.sh("dmsetup load part && dmsetup resume --nolockfs --noudevsync part",
                            table.format(blocks).encode())

        table = f"0 {{}} linear {DATA_DISKS[0]} 0"
        self.machine.once("modprobe dm-mod")
        return self._map("part", table.format(blocks)), resize

    def reload(self, **options):
        """Loads the module otherwise, until the end of the test."""
        self.machine.unload()
        self.machine.load(**options)
        self.cleanup.callback(self.machine.load)
        self.cleanup.callback(self.machine.unload)

    def forget_state(self):
        """The state is the cluster's."""


class ClusterLab(Lab):
    """With one port, each server has it under its own tag, and hosts a, b and c use one each.

    With more, port n is on server n alone. A test that needs its hosts on one port names its server
    in only_port. machine, through which tests administer, is the first server.
    """

    def __init__(self, cluster, only_port=None):
        self.cluster, self.only_port = cluster, only_port
        cluster.wipe_data()
        self.on = cluster.each(ServerLab)
        self.machine, self.sessions, self.cleanup = cluster.servers[0], [], contextlib.ExitStack()

    @property
    def tpgs(self):
        return [tpg for lab in self.on for tpg in lab.tpgs]

    def each(self, function):
        return self.cluster.each(function, [lab for lab in self.on if lab.machine.alive])

    def backstore(self, index=0, **options):
        return SharedUnit(self.each(lambda lab: lab.backstore(index, **options)),
                          self.cluster.disks[1 + index])

    def slow_backstore(self, index=0, **options):
        return SharedUnit(self.each(lambda lab: lab.slow_backstore(index, **options)),
                          self.cluster.disks[1 + index])

    def export(self, *units, ports=1, **options):
        alone = self.only_port is not None
        self.spread = ports == 1 and not alone
        self.ports = [self.on[self.only_port]] if alone else self.on if self.spread else self.on[:ports]
        self.cluster.each(lambda lab: lab.export(*units, tag=self.ports.index(lab) + 1, **options),
                          self.ports)
        for unit in units:
            self.cluster.each(lambda lab: lab.await_health(unit), self.ports + self.on[:1] * alone)
        return units[0]

    def login(self, host, isid=1, port=0, kind=iscsi.Libiscsi, **options):
        if self.spread:
            port = (ord(iqn(host).lower().rpartition(":")[2][0]) - ord("a")) % len(self.ports)
        return self.ports[port].login(host, isid, 0, kind, **options)

    def logout(self, session):
        next(lab for lab in self.on if session in lab.sessions).logout(session)

    def wait_until_released(self):
        path = "/sys/kernel/config/lio_pr/iblock_0/disk0/reservation"
        wait_for(lambda: {lab.machine.read(path) for lab in self.on} == {"none"}, "the session to end",
                 PATIENCE / 4)

    def revive(self):
        """Starts the servers that have no power, with LIO empty."""
        dead = [lab for lab in self.on if not lab.machine.alive]
        self.cluster.revive()
        for lab in dead:
            lab.begin_again()

    def clear(self):
        self.drop_sessions()
        self.each(ServerLab.clear)

    def close(self):
        self.each(ServerLab.let_all_go)
        self.drop_sessions()
        for lab in self.on:
            if not lab.machine.alive:
                lab.drop_sessions()
        self.each(ServerLab.close)
        self.cleanup.close()
        self.cluster.forget_state()


class HostLab:
    """A guest on the cluster's LAN that is no server. To clients.py, port n is server n's."""

    def __init__(self, machine):
        self.machine, self.sessions = machine, []
        if not machine.alive:
            machine.power_on()

    def portal(self, port):
        return f"192.0.2.{port + 1}:3260"

    def close(self):
        while self.sessions:
            self.sessions.pop().drop()
        self.machine.check_console()
