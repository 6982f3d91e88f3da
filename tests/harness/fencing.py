# SPDX-License-Identifier: GPL-2.0-only
"""Three hosts on a slow unit, and fences that are caught while they wait."""
import concurrent.futures

from .machine import wait_for
from .scsi import GOOD, PREEMPT_ABORT, WE_RO, pr_out


def still_waiting(task):
    """A wrong answer would come at once; a right one cannot come while the backend holds on."""
    return not concurrent.futures.wait([task], 0.3).done


class Cluster:
    """a holds a registrants only reservation of a slow unit; b and c are registered."""

    def __init__(self, lab, *others, **attributes):
        self.unit = lab.export(lab.slow_backstore(emulate_tpu=1, **attributes), *others, acls="abc")
        self.a, self.b, self.c = map(lab.raw, "abc")
        self.a.hold(0xA, WE_RO)
        assert [self.b.register(0xB), self.c.register(0xC)] == [GOOD, GOOD]

    def outcome(self, request):
        """Stock LIO ends a reset only when the hosts have acknowledged the status of what it aborted."""
        def done():
            for port in self.a, self.b, self.c:
                if not port.closed:
                    port.ping()
            return request.done()

        wait_for(done, "the request to end")
        return request.result()

    def in_backend(self, port, command, lun=0):
        held = self.unit.held()
        task = port.submit(command, lun)
        self.unit.wait_until_holding(held + 1)
        return task

    def fence(self, sender, victim):
        """Returns when the victim's key has gone, and the fence is waiting."""
        before = int(self.unit["generation"])
        task = sender.submit(pr_out(PREEMPT_ABORT, sender.key, victim.key, WE_RO))
        wait_for(lambda: int(self.unit["generation"]) > before, "the preemption")
        assert still_waiting(task)
        return task
