# SPDX-License-Identifier: GPL-2.0-only
"""Initiators inside a guest: open-iscsi, dm-multipath, tcm_loop and libiscsi's suites."""
import re
import struct

from .lab import TARGET, iqn
from .machine import PATIENCE, wait_for

LOOP_TARGET = "naa.5001405000000001"
# The exit statuses of sg3_utils
OK, ILLEGAL_REQUEST, UNIT_ATTENTION, DATA_PROTECT, CONFLICT = 0, 5, 6, 7, 24
# Those of <linux/pr.h>, in the order of their numbers
IOCTLS = {"register": "QQ8x", "reserve": "QI4x", "release": "QI4x", "preempt": "QQI4x",
          "preempt_abort": "QQI4x", "clear": "Q8x"}
KERNELS_EA_RO = 4
LIBISCSI_SUITES = ("PrinReadKeys", "PrinServiceactionRange", "PrinReportCapabilities", "ProutRegister",
                   "ProutReserve", "ProutClear", "ProutPreempt", "Reserve6")
# LIO rejects both target resets, and answers a logout before it ends the session.
OUT_OF_REACH = {"Reserve6.TargetColdReset", "Reserve6.TargetWarmReset", "Reserve6.Logout"}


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

    def ioctl(self, name, *fields):
        argument = struct.pack(IOCTLS[name], *fields)
        request = 0x400070C8 + list(IOCTLS).index(name) | len(argument) << 16
        return self.machine.call("ioctl", self.device, request, argument)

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
    node = f"iscsiadm -m node -T {target} -p {lab.portal(port)} -I {iface}"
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


def send_in_a_run(lab, script, patience=PATIENCE):
    """Sends each (disk, command) as soon as the last has had its GOOD. Lists their nanoseconds."""
    lines = "".join(f"{disk.device} {command.expect} {command.cdb.hex()} {command.out.hex()}\n"
                    for disk, command in script)
    return list(map(int, lab.machine.sh("stopwatch send", lines.encode(), patience).split()))


class Multipath(Disk):
    """A host's paths as one device, under a running multipathd. A disk with one path is left alone."""

    def __init__(self, lab, paths=2, host="a", key=0xA):
        machine = lab.machine
        machine.write("/etc/multipath.conf", f"defaults {{\nreservation_key {key:#x}\nfind_multipaths yes\n"
                      "user_friendly_names yes\n}\noverrides {\npath_grouping_policy multibus\n}\n")
        self.machine, self.paths = machine, [open_iscsi(lab, host, port) for port in range(paths)]
        lab.sessions.append(self)
        machine.sh("modprobe -a dm-multipath dm-service-time && "
                   "/lib/systemd/systemd-udevd --daemon >/dev/null 2>&1 && "
                   f"udevadm trigger --settle {' '.join(path.device for path in self.paths)} && "
                   "multipathd >/dev/null 2>&1")
        self.await_paths()
        name, = wait_for(lambda: machine.call("entries", "/dev/mapper", "mpath"), "the multipath device")
        self.device = f"/dev/mapper/{name}"

    def await_paths(self):
        wait_for(lambda: len(re.findall("active +ready +running", self.machine.run(
            "multipathd show paths").stdout)) == len(self.paths), "every path")

    def drop(self):
        self.machine.run("multipathd shutdown; udevadm settle; multipath -F; udevadm control --exit")
        wait_for(lambda: self.machine.run("pgrep -r DRS -x multipathd").returncode, "its end")

    def run(self, command):
        return self.machine.sh(f"{command} -d {self.device}")

    def writes(self):
        return [path.write() for path in self.paths]


def pass_libiscsi_suite(machine, suite, *portals):
    listed = re.findall(rf"^SCSI\.({suite}\.\w+)$", machine.sh("iscsi-test-cu --list"), re.M)
    names = [name for name in listed if name not in OUT_OF_REACH]
    assert names
    for name in names:
        output = machine.sh(f"iscsi-test-cu --dataloss -t SCSI.{name} " +
                            " ".join(f"iscsi://{portal}/{TARGET}/0" for portal in portals))
        # What comes before is the program's own probing of the unit.
        test = output[output.index("Test: "):]
        assert re.search(r"tests +1 +1 +1 +0 ", test) and "SKIPPED" not in test, output
