# SPDX-License-Identifier: GPL-2.0-only
"""open-iscsi with ib_iser, and ib_isert, on soft-RoCE."""
from .. import clients, scsi
from ..lab import TARGET, iqn
from .base import ADDRESS, HOSTS, Fabric, KernelInitiator, soft_roce

SESSIONS = "/sys/class/iscsi_session"


class Iser(Fabric):
    def __init__(self, lab):
        super().__init__(lab)
        soft_roce(self.machine)
        self.machine.once("modprobe -a ib_isert ib_iser")
        clients.start_iscsid(self.machine)

    def make_target(self):
        self.tpg = self.machine.call("make_iscsi_tpg", TARGET, 1, 1, list(map(iqn, HOSTS)))
        self.machine.write(f"{self.tpg}/np/0.0.0.0:3260/iser", 1)
        for lun, name in enumerate(self.backstores):
            self.machine.call("map_lun", self.tpg, lun, name)

    def connect(self, host):
        machine = self.machine
        machine.call("make_directory", "/etc/iscsi/ifaces")
        machine.write(f"/etc/iscsi/ifaces/iser-{host}", f"iface.iscsi_ifacename = iser-{host}\n"
                      f"iface.transport_name = iser\niface.initiatorname = {iqn(host)}\n")
        node = f"iscsiadm -m node -T {TARGET} -p {ADDRESS}:3260,1 -I iser-{host}"
        before = set(machine.call("entries", SESSIONS))
        machine.sh(f"{node} -o new && {node} --login")
        session, = set(machine.call("entries", SESSIONS)) - before
        scsi_host = machine.sh(f"realpath {SESSIONS}/{session}/device/..").strip().split("/")[-1]
        # open-iscsi's ISID is its own prefix and the number of the session.
        isid = f"00023d{int(session.removeprefix('session')):06x}"

        def drop():
            """The target hangs up first: ib_isert can warn when its answer to a logout is flushed."""
            if machine.read(f"{self.tpg}/enable") == "1":
                machine.write(f"{self.tpg}/enable", 0)
            machine.sh(f"{node} --logout && {node} -o delete")

        def logout():
            """The other hosts reconnect by themselves."""
            drop()
            machine.write(f"{self.tpg}/enable", 1)

        port = KernelInitiator(machine, host, scsi.iscsi_id(iqn(host), isid), scsi_host, logout)
        port.drop = drop
        return port

    def restart(self, backstore, *ports):
        """A new login would have a new ISID, so the initiators are left to reconnect."""
        self.machine.call("clear_lio")
        self.export(backstore())
        return ports
