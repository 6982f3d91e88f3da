# SPDX-License-Identifier: GPL-2.0-only
"""ib_srp and ib_srpt on soft-RoCE. A nexus has a channel, and so a session, for each CPU."""
import contextlib

from .. import scsi
from ..lab import LIO
from ..machine import wait_for
from .base import ADDRESS, HOSTS, Fabric, KernelInitiator, soft_roce

PORT = 5555
HOSTS_IN_SYSFS = "/sys/class/scsi_host"


class Srp(Fabric):
    def __init__(self, lab):
        super().__init__(lab)
        soft_roce(self.machine)
        self.machine.once(f"modprobe -a ib_srpt ib_srp && mkdir -p {LIO}/srpt && "
                          f"echo {PORT} >{LIO}/srpt/discovery_auth/rdma_cm_port")
        self.gid, self.guid = (self.machine.read(f"/sys/class/infiniband/rxe0/{name}").replace(":", "")
                               for name in ("ports/1/gids/0", "node_guid"))

    def identifier(self, host):
        """An extension of our choice, and then the port's GUID."""
        return f"0x{host * 16}{self.gid[16:]}"

    def make_target(self):
        self.machine.call("make_tpg", f"srpt/0x{self.gid}", list(map(self.identifier, HOSTS)),
                          {"enable": 1}, self.backstores)

    def add_target(self, host):
        """ib_srp remembers a connection for a moment after its SCSI host has gone."""
        with contextlib.suppress(FileExistsError):
            self.machine.write("/sys/class/infiniband_srp/srp-rxe0-1/add_target",
                               f"id_ext={self.guid},ioc_guid={self.guid},dest={ADDRESS}:{PORT},"
                               f"initiator_ext={host * 16},ch_count={self.machine.cpus},queue_size=8")
            return True

    def connect(self, host):
        machine = self.machine
        before = set(machine.call("entries", HOSTS_IN_SYSFS))
        wait_for(lambda: self.add_target(host), "the last connection to end")
        scsi_host, = set(machine.call("entries", HOSTS_IN_SYSFS)) - before
        assert machine.read(f"{HOSTS_IN_SYSFS}/{scsi_host}/ch_count") == str(machine.cpus)

        def logout():
            machine.write(f"/sys/class/srp_remote_ports/port-{scsi_host.removeprefix('host')}:1/delete", 1)
            wait_for(lambda: scsi_host not in machine.call("entries", HOSTS_IN_SYSFS), "the host to go")

        return KernelInitiator(machine, host, scsi.srp_id(int(self.identifier(host), 16)), scsi_host, logout)
