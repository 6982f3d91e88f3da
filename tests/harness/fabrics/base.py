# SPDX-License-Identifier: GPL-2.0-only
"""What the fabrics have in common."""
import itertools

from .. import scsi
from ..machine import PATIENCE, wait_for

HOSTS = "abc"
ADDRESS = "10.0.2.15"


def soft_roce(machine):
    """Packets to the guest's own address never leave it."""
    machine.once("modprobe -a crc32_generic; modprobe rdma_rxe && rdma link add rxe0 type rxe netdev eth0")


def answer_to(started):
    return scsi.Answer(*started.result(PATIENCE))


class Fabric:
    """A target that exports units, as LUN 0 and on, to the hosts a, b and c."""

    # Whether all the hosts come in through one target port
    shares_port = True

    def __init__(self, lab):
        self.lab, self.machine = lab, lab.machine
        self.machine.once("modprobe sg")
        # With no disk driver, the only commands after the scan are the test's own.
        self.machine.write("/sys/bus/scsi/drivers_autoprobe", 0)
        lab.cleanup.callback(self.machine.write, "/sys/bus/scsi/drivers_autoprobe", 1)

    def export(self, *units):
        self.backstores = [unit.name for unit in units]
        self.make_target()
        return units[0]

    def make_target(self):
        raise NotImplementedError

    def connect(self, host):
        raise NotImplementedError

    def login(self, host):
        self.lab.sessions.append(self.connect(host))
        return self.lab.sessions[-1]

    def logins(self, hosts):
        return [self.login(host) for host in hosts]

    def restart(self, backstore, *ports):
        """Makes the target and its unit afresh. Returns the same nexuses, in new sessions."""
        self.lab.clear()
        self.export(backstore())
        return self.logins(port.host for port in ports)


class Initiator(scsi.Port):
    """Its transport_id is what SPC-4 makes of the name that it logs in with."""

    def __init__(self, machine, host, transport_id):
        self.machine, self.host, self.transport_id = machine, host, transport_id

    def start(self, command, lun=0):
        """Returns a future, for answer_to()."""
        raise NotImplementedError

    def transact(self, command, lun):
        return answer_to(self.start(command, lun))

    def reset_lun(self):
        raise NotImplementedError

    def logout(self):
        raise NotImplementedError

    def drop(self):
        self.logout()


class KernelInitiator(Initiator):
    """A SCSI host of the guest's. Its commands come from each of its cpus in turn."""

    def __init__(self, machine, host, transport_id, scsi_host, logout):
        super().__init__(machine, host, transport_id)
        self.scsi_host, self.logout = scsi_host, logout
        self.cpus = itertools.cycle(range(machine.cpus))
        self.devices = {}

    def device(self, lun=0):
        if lun not in self.devices:
            pattern = f"/sys/class/scsi_device/{self.scsi_host.removeprefix('host')}:*:{lun}/device"
            self.devices[lun] = wait_for(lambda: self.machine.call("sg.find", pattern), pattern)
        return self.devices[lun]

    def on_cpu(self, cpu):
        self.cpus = itertools.repeat(cpu)
        return self

    def start(self, command, lun=0):
        return self.machine.start("sg.send", self.device(lun), next(self.cpus), command.cdb,
                                  command.out, command.expect)

    def reset_lun(self):
        self.machine.call("sg.reset_lun", self.device())
