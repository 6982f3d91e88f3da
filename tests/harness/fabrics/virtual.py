# SPDX-License-Identifier: GPL-2.0-only
"""tcm_loop and vhost-scsi, where a target port has one nexus, which the administrator names."""
import itertools
import os

from .. import scsi
from ..lab import LIO
from .base import Fabric, Initiator, KernelInitiator

# virtio-scsi's answers to a task management function that worked
FUNCTION_COMPLETE, FUNCTION_SUCCEEDED = 0, 10


class Virtual(Fabric):
    """A host logs in through the first target port that is free."""

    shares_port = False

    def __init__(self, lab):
        super().__init__(lab)
        self.machine.once(f"modprobe {self.module}")

    def make_target(self):
        """Each login makes its own."""

    def connect(self, host):
        taken = self.machine.call("entries", f"{LIO}/{self.directory}")
        target = next(name for number in itertools.count(1)
                      if (name := f"naa.5001405{number:09x}") not in taken)
        address = f"5001405{host * 9}"
        tpg = self.machine.call("make_tpg", f"{self.directory}/{target}", [], {"nexus": f"naa.{address}"},
                                self.backstores)

        def remove():
            self.machine.call("remove_target", os.path.dirname(tpg))

        return self.initiator(host, scsi.sas_id(int(address, 16)), target, tpg, remove)


class Loop(Virtual):
    module, directory = "tcm_loop", "loopback"

    def initiator(self, host, transport_id, target, tpg, remove):
        number = self.machine.read(f"{tpg}/address").split(":")[0]
        return KernelInitiator(self.machine, host, transport_id, f"host{number}", remove)


class VirtioInitiator(Initiator):
    def __init__(self, machine, host, transport_id, target, remove):
        super().__init__(machine, host, transport_id)
        self.target, self.remove = target, remove
        machine.call("vhost.attach", target)

    def start(self, command, lun=0):
        return self.machine.start("vhost.send", self.target, lun, command.cdb, command.out, command.expect)

    def reset_lun(self):
        assert self.machine.call("vhost.reset_lun", self.target) in (FUNCTION_COMPLETE, FUNCTION_SUCCEEDED)

    def logout(self):
        self.machine.call("vhost.detach", self.target)
        self.remove()


class Vhost(Virtual):
    module, directory = "vhost_scsi", "vhost"

    def initiator(self, host, transport_id, target, tpg, remove):
        return VirtioInitiator(self.machine, host, transport_id, target, remove)
