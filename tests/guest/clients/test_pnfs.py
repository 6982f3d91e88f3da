# SPDX-License-Identifier: GPL-2.0-only
"""pNFS with SCSI layouts: the kernel's NFS server and client, each with an iSCSI session of its own."""
import contextlib
import json
import re

import pytest

from harness import scsi
from harness.clients import open_iscsi
from harness.lab import SIZE, SlowUnit, iqn
from harness.machine import PATIENCE, wait_for

pytestmark = [pytest.mark.debians_kernel, pytest.mark.not_on("6.1")]

EXPORT, MOUNT = "/srv/export", "/mnt/nfs"
SERVERS_KEY = 0x0100000000000000
PAGE = 4096


class Pnfs(contextlib.ExitStack):
    """The client's writes to the disk are held on their way, until its path is told to let them go."""

    def __init__(self, lab):
        super().__init__()
        self.machine, self.unit = lab.machine, lab.serve()
        self.watcher = lab.raw("watcher")
        self.servers_disk, self.clients_disk = (open_iscsi(lab, host).device for host in ("server", "client"))
        self.path = SlowUnit(self.machine, None, None, None)
        self.path.mappings = ["slow-path"]

    def do(self, command, undo):
        self.machine.sh(command)
        self.callback(self.machine.sh, undo)

    def mount(self, kind, source, place, options="defaults"):
        self.do(f"mkdir -p {place} && mount -t {kind} -o {options} {source} {place}",
                f"for try in 1 2 3 4 5 6 7 8 9; do umount {place} && exit; sleep 1; done; false")

    def start(self, daemon):
        process = self.machine.sh(f"{daemon} >/dev/null 2>&1 & echo $!")
        self.callback(self.machine.sh, f"kill {process}")

    def start_server(self):
        self.machine.sh(f"modprobe -a xfs nfsd && mkfs.xfs -q -K --unsupported {self.servers_disk}")
        self.mount("xfs", self.servers_disk, EXPORT)
        self.mount("nfsd", "nfsd", "/proc/fs/nfsd")
        self.mount("rpc_pipefs", "pipefs", "/run/rpc_pipefs")
        self.start("nfsdcld --foreground")
        # While the file is open here, the client gets no delegation, which would be recalled first.
        self.start(f"sleep infinity 3<>{EXPORT}/file")
        self.do(f"exportfs -o rw,pnfs,no_root_squash,fsid=0 127.0.0.0/8:{EXPORT}", "exportfs -ua")
        self.start("rpc.mountd --foreground -N 3")
        self.do("rpc.nfsd -N 3 --no-udp --grace-time 10 4", "rpc.nfsd 0")

    def start_client(self):
        """It looks for the disk under the name that udev would give it."""
        link, route = f"/dev/disk/by-id/wwn-0x{self.watcher.designator().hex()}", f"{self.clients_disk} 0"
        self.do("modprobe -a dm-delay nfsv4 blocklayoutdriver && dmsetup create --noudevsync slow-path "
                f"--table '0 {SIZE // scsi.BLOCK} delay {route} 0 {route} 600000' && dmsetup mknodes",
                "dmsetup remove --noudevsync --retry slow-path")
        self.do(f"mkdir -p /dev/disk/by-id && ln -sf /dev/mapper/slow-path {link}", f"rm {link}")
        self.mount("nfs", "127.0.0.1:/", MOUNT, "vers=4.1")
        self.callback(self.path.let_go)

    def write(self, directory, fill):
        """Begins to write the file's first page, and returns the future of dd's result."""
        return self.machine.start("run", f"dd of={directory}/file bs={PAGE} iflag=fullblock oflag=direct "
                                  "conv=notrunc,fsync status=none", bytes([fill]) * PAGE)

    def calls(self, operation):
        """How many the client has completed."""
        return int(re.search(rf"^\s+{operation}: (\d+)", self.machine.read("/proc/self/mountstats"), re.M)[1])


@pytest.fixture
def pnfs(lab):
    with Pnfs(lab) as both:
        both.start_server()
        both.start_client()
        yield both


def succeeds(write):
    return write.result(PATIENCE) == (0, b"", b"")


@pytest.mark.parametrize("identity", ["nexus", "host"])
def test_the_nfs_server_fences_a_client_that_does_not_return_its_layout(pnfs, identity):
    machine, unit, watcher = pnfs.machine, pnfs.unit, pnfs.watcher
    unit["identity"] = identity
    assert succeeds(pnfs.write(EXPORT, 1))
    lba = int(re.search(r"\]: (\d+)\.\.", machine.sh(f"xfs_bmap {EXPORT}/file"))[1])

    def on_disk():
        return set(unit.medium(lba, PAGE // scsi.BLOCK))

    direct = pnfs.write(MOUNT, 2)
    pnfs.path.wait_until_holding()
    assert on_disk() == {1}
    pnfs.path.let_go()
    assert succeeds(direct) and [on_disk(), pnfs.calls("WRITE")] == [{2}, 0]
    assert "pnfs=LAYOUT_SCSI" in machine.read("/proc/self/mountstats")
    clients_key, = set(watcher.keys()) - {SERVERS_KEY}
    assert [watcher.reservation(), unit["aptpl"]] == [(SERVERS_KEY, scsi.EA_RO), "1"]

    # The server needs the layout back for its own write, and the client cannot return it.
    late = pnfs.write(MOUNT, 3)
    pnfs.path.wait_until_holding()
    assert succeeds(pnfs.write(EXPORT, 4))
    assert [watcher.keys(), on_disk()] == [[SERVERS_KEY], {4}]
    fence = json.loads(machine.sh("lio-pr history disk0 --json"))[-1]
    assert [fence["action"], fence["initiator"].split(",")[0], int(fence["action_key"], 16)] == [
        "preempt-abort", f"iscsi/{iqn('server')}", clients_key]

    # A client that is refused writes through the server instead, so the server is stopped meanwhile.
    with contextlib.ExitStack() as frozen:
        machine.sh(f"fsfreeze -f {EXPORT}")
        frozen.callback(machine.sh, f"fsfreeze -u {EXPORT}")
        machine.sh(f"cp {unit.file} /tmp/before && dmesg -C")
        pnfs.path.let_go()
        refusal = f"reservation conflict error, dev {pnfs.clients_disk.removeprefix('/dev/')}, sector {lba} "
        wait_for(lambda: refusal in machine.sh("dmesg"), "the client's write to be refused")
        assert [machine.run(f"cmp {unit.file} /tmp/before").returncode, late.done()] == [0, False]
    assert succeeds(late) and [on_disk(), pnfs.calls("WRITE"), watcher.keys()] == [{3}, 1, [SERVERS_KEY]]
