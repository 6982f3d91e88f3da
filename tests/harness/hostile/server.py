# SPDX-License-Identifier: GPL-2.0-only
"""The server's units and target ports, which the administrator takes apart and puts together."""
import dataclasses

from .. import scsi
from ..lab import LIO, STATE_ROOT, TARGET, iqn, serial
from .ledger import HOSTS, Ledger
from .storm import may_be_refused

STATE_SECTORS = 131072
STATE_DISK = "/dev/mapper/state"
SOUND = "linear /dev/vdc 0"
FILLER = f"{STATE_ROOT}/filler"
CHECK = f"e2fsck -y {STATE_DISK}"
MOUNT = f"mount -o errors=continue {STATE_DISK} {STATE_ROOT}"
# The first port admits anyone, and stays. The second has ACLs, and comes and goes.
OPEN, WITH_ACLS = 1, 2


def host_name(host):
    return iqn(f"host{host}")


@dataclasses.dataclass(eq=False)
class Lun:
    """An untouched unit serves only the bystander. A guarded one has a ledger. On a wild one anything goes.

    Where reservations may be switched off, LIO's own faults are not mended, so hosts spare that unit them.
    """

    number: int
    attributes: dict
    slow: bool = False
    guarded: bool = False
    switchable: bool = False
    unit = ledger = None
    made = silent = False
    # Odd while a LUN is being removed.
    unmappings = 0

    def __post_init__(self):
        self.serial, self.ports = serial(self.number), set()

    @property
    def designator(self):
        return bytes.fromhex("6001405" + serial(self.number).replace("-", "")[:25])


class Server:
    def __init__(self, lab, module):
        self.lab, self.machine, self.module = lab, lab.machine, module
        self.untouched = Lun(0, {})
        self.guarded = [Lun(1, {"emulate_tpu": 1}, slow=True, guarded=True),
                        Lun(2, {"emulate_tpu": 1, "force_pr_aptpl": 1}, guarded=True)]
        self.wild = [Lun(3, {"emulate_tpu": 1}, slow=True), Lun(4, {"emulate_tpu": 1}, switchable=True)]
        self.luns = [self.untouched, *self.guarded, *self.wild]
        self.tpgs = {}
        self.ours = self.tampered = False

    def set_up(self, fresh):
        """After a boot: the disks, but no backstore and no module."""
        self.machine.sh(f"dmsetup create --noudevsync state --table '0 {STATE_SECTORS} {SOUND}' && "
                        f"dmsetup mknodes state && mkdir -p {STATE_ROOT}")
        self.machine.write("/etc/fstab", f"{STATE_DISK} {STATE_ROOT} ext4 noauto 0 0\n")
        make = f"mke2fs -qF -t ext4 -b 4096 -m 0 -E nodiscard {STATE_DISK}"
        self.machine.sh(f"{make if fresh else CHECK}; {MOUNT} && rm -f {FILLER}")
        self.machine.write("/tmp/lio_pr.ko", self.module.read_bytes())
        for lun in self.luns:
            lun.unit = (self.lab.slow_backstore(lun.number, read_ms=60, write_ms=250) if lun.slow else
                        self.lab.backstore(lun.number))
            if lun.guarded:
                lun.ledger = lun.ledger or Ledger(lun.unit)
                lun.ledger.new_disk()
        self.clear()
        self.ours = False

    def load(self):
        self.machine.sh("insmod /tmp/lio_pr.ko")
        self.ours = True

    def unload(self):
        self.machine.sh("rmmod lio_pr")
        self.ours = False

    def clear(self):
        self.machine.call("clear_lio")
        self.tpgs.clear()
        for lun in self.luns:
            lun.made, lun.ports = False, set()

    def add_port(self, port):
        if port not in self.tpgs:
            acls = list(map(host_name, HOSTS)) if port == WITH_ACLS else []
            self.tpgs[port] = self.machine.call("make_iscsi_tpg", TARGET, port, port, acls)

    def remove_port(self, port):
        if port in self.tpgs:
            self.machine.call("remove_tpg", self.tpgs.pop(port))
            for lun in self.luns:
                lun.ports.discard(port)

    def export(self, lun):
        """Makes what is missing. A backstore is never exported without its serial and its attributes."""
        if not lun.made:
            self.delete(lun)
            self.machine.call("make_backstore", lun.unit.name, lun.unit.control, lun.serial, lun.attributes)
            lun.made = True
        for port in self.tpgs.keys() - lun.ports:
            self.machine.call("map_lun", self.tpgs[port], lun.number, lun.unit.name)
            lun.ports.add(port)

    def export_all(self, luns=None):
        for port in OPEN, WITH_ACLS:
            self.add_port(port)
        for lun in luns or self.luns:
            self.export(lun)

    def unexport(self, lun, ports=(OPEN, WITH_ACLS)):
        for port in lun.ports & set(ports):
            lun.unmappings += 1
            self.machine.call("unmap_lun", self.tpgs[port], lun.number)
            lun.unmappings += 1
            lun.ports.remove(port)

    def delete(self, lun):
        self.unexport(lun)
        lun.made = False
        with may_be_refused():
            self.machine.call("remove_backstore", lun.unit.name)

    def in_lio(self, lun, attribute):
        return f"{LIO}/core/{lun.unit.name}/{attribute}"

    def transport_ids(self):
        return [scsi.iscsi_id(host_name(host), isid) for host in HOSTS for isid in (None, "800000000001")]
