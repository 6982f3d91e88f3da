# SPDX-License-Identifier: GPL-2.0-only
"""Initiators inside the guest: open-iscsi over loopback, and tcm_loop."""
import re

from .lab import TARGET, iqn
from .machine import wait_for

LOOP_TARGET = "naa.5001405000000001"
# The exit statuses of sg3_utils
OK, ILLEGAL_REQUEST, UNIT_ATTENTION, DATA_PROTECT, CONFLICT = 0, 5, 6, 7, 24


class Disk:
    def __init__(self, machine, device):
        self.machine, self.device = machine, device

    def persist(self, options):
        return self.machine.run(f"sg_persist --no-inquiry {options} {self.device}")

    def out(self, options):
        return self.persist(f"--out {options}").returncode

    def report(self, options):
        return self.machine.sh(f"sg_persist --no-inquiry --in {options} {self.device}")

    def keys(self):
        return re.findall(r"^ +(0x\w+)$", self.report("--read-keys"), re.M)

    def write(self):
        return self.machine.run(f"sg_raw -s 512 -i /dev/zero {self.device} "
                                "2a 0 0 0 0 0 0 0 1 0").returncode

    def ready(self):
        return self.machine.run(f"sg_turs {self.device}").returncode


def _disk_under(machine, pattern):
    """The kernel publishes the block device when it has finished asking the disk about itself."""
    name = wait_for(lambda: machine.call("find_disk", pattern), f"a disk under {pattern}")
    machine.call("read", f"/dev/{name}", 0, 0)
    return Disk(machine, f"/dev/{name}")


def start_iscsid(machine):
    machine.once("mkdir -p /run/lock && "
                 "echo InitiatorName=iqn.2026-01.lio.test:guest >/etc/iscsi/initiatorname.iscsi && "
                 "iscsid >/dev/null 2>&1")


def open_iscsi(lab, host, port=0, target=TARGET):
    """Each call makes a new session, and open-iscsi gives each a new ISID."""
    machine = lab.machine
    # Only older kernels have the first.
    machine.once("modprobe -q crc32c_generic; modprobe -a iscsi_tcp sd_mod sg")
    start_iscsid(machine)
    before = set(machine.call("entries", "/sys/class/iscsi_session"))
    iface = f"{host}{len(lab.sessions)}-{port}"
    machine.call("make_directory", "/etc/iscsi/ifaces")
    machine.write(f"/etc/iscsi/ifaces/{iface}", f"iface.iscsi_ifacename = {iface}\n"
                  f"iface.transport_name = tcp\niface.initiatorname = {iqn(host)}\n")
    node = f"iscsiadm -m node -T {target} -p 127.0.0.1:{3260 + port} -I {iface}"
    machine.sh(f"{node} -o new && {node} --login")
    session, = set(machine.call("entries", "/sys/class/iscsi_session")) - before
    disk = _disk_under(machine, f"/sys/class/iscsi_session/{session}/device/target*/*:0")
    disk.drop = lambda: machine.run(f"{node} --logout; {node} -o delete")
    lab.sessions.append(disk)
    return disk


def tcm_loop(lab, unit, number=1):
    lab.machine.once("modprobe -a tcm_loop sd_mod sg")
    tpg = lab.machine.call("make_loopback_tpg", f"{LOOP_TARGET[:-1]}{number}",
                           f"naa.500140500000a00{number}")
    lab.machine.call("map_lun", tpg, 0, unit.name)
    return _disk_under(lab.machine, f"/sys/class/scsi_device/{lab.machine.read(tpg + '/address')}"
                       ":0/device")
