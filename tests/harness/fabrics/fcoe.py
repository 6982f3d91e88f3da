# SPDX-License-Identifier: GPL-2.0-only
"""Fibre Channel: libfc and tcm_fc on FCoE, with no switch (VN2VN).

Each host has a veth pair. A port's name comes from its MAC address, and the far ends all have the
same, so to LIO they are one target port.
"""
from .. import scsi
from ..machine import wait_for
from .base import HOSTS, Fabric, KernelInitiator

CONTROL = "/sys/module/libfcoe/parameters"
PORTS = "/sys/class/fc_host"
PERSISTENT_RESERVE_IN = 0x5E
TARGET_MAC = "02:00:00:00:00:01"


def mac(host):
    return f"02:00:00:00:00:0{host}"


def port_name(mac):
    return f"20:00:{mac}"


class Libfc(KernelInitiator):
    def __init__(self, machine, host, scsi_host, far_end, logout):
        name = int(port_name(mac(host)).replace(":", ""), 16)
        super().__init__(machine, host, scsi.fc_id(name), scsi_host, logout)
        self.far_end = far_end

    def transact(self, command, lun):
        """libfc reports no residual, so a report is taken to end where it says, if only zeros follow."""
        answer = super().transact(command, lun)
        if command.cdb[0] == PERSISTENT_RESERVE_IN:
            end = 8 + int.from_bytes(answer.data[4:8], "big")
            answer.data = answer.data[:end] + answer.data[end:].rstrip(b"\0")
        return answer

    def without_direction(self, cdb, length, lun=0):
        source, target = (int(self.machine.read(f"{PORTS}/{port}/port_id"), 16)
                          for port in (self.scsi_host, self.far_end))
        return scsi.Answer(self.machine.call("fcp.send_without_direction", f"fc-{self.host}", source, target,
                                             lun, cdb, length)).code


class Fcoe(Fabric):
    def __init__(self, lab):
        super().__init__(lab)
        links = "".join(f"link add fc-{host} address {mac(host)} mtu 2500 type veth "
                        f"peer name lio-{host} address {TARGET_MAC} mtu 2500\n"
                        f"link set lio-{host} up\n" for host in HOSTS)
        self.machine.once(f"modprobe -a veth fcoe tcm_fc && ip -batch - <<EOF\n{links}EOF")

    def make_target(self):
        self.machine.call("make_tpg", f"fc/{port_name(TARGET_MAC)}", [port_name(mac(host)) for host in HOSTS],
                          {}, self.backstores)

    def connect(self, host):
        """libfcoe oopses on a frame that meets a half-made port, so ports come and go with the link down."""
        machine, ends = self.machine, (f"fc-{host}", f"lio-{host}")
        made = []
        for end in ends:
            before = set(machine.call("entries", PORTS))
            machine.write(f"{CONTROL}/create_vn2vn", end)
            made += set(machine.call("entries", PORTS)) - before
        machine.sh(f"ip link set fc-{host} up")

        def logout():
            machine.sh(f"ip link set fc-{host} down")
            for end in ends:
                machine.write(f"{CONTROL}/destroy", end)
            wait_for(lambda: not set(made) & set(machine.call("entries", PORTS)), "the ports to go")

        return Libfc(machine, host, *made, logout)
