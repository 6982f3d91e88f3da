# SPDX-License-Identifier: GPL-2.0-only
"""Faults that strike while the cluster is still busy with another."""
import concurrent.futures
import functools
import time

from ..machine import wait_for
from .faults import Faults
from .workload import HOSTS, WRITE_MS

OVERLAPS = ["killed during a recovery", "majority restarted", "state disk failed in a join",
            "killed while another is drained"]


class OverlappingFaults(Faults):
    """It has the single faults too."""

    def __init__(self, lab, work, seed):
        super().__init__(lab, work, seed)
        self.kinds |= {name: getattr(self, name.replace(" ", "_")) for name in OVERLAPS}

    def _others(self, lab):
        return self.chance.sample([each for each in self.lab.on if each is not lab], len(self.lab.on) - 1)

    def killed_during_a_recovery(self, lab):
        """The second dies just as the fence of the first lets the DLM recover."""
        fences = len(self.cluster.fenced)
        lab.machine.cut_power()
        wait_for(lambda: self.cluster.fenced[fences:], "its fence")
        time.sleep(self.chance.random() / 2)
        self._others(lab)[0].machine.cut_power()

    def majority_restarted(self, lab):
        """The one that is cut off still serves its table, so the others must fence it before they load."""
        others = self._others(lab)
        with self._partition(lab):
            for each in others:
                each.machine.cut_power()
                self.history.note("dead", server=each.machine.number)
            self.history.note("outage")
            self.cluster.each(functools.partial(self._restore, fences=0, quorate=False), others)
            self._await_death(lab)

    def state_disk_failed_in_a_join(self, lab):
        """The disk is slow, so that the server is still reading it when it has entered the lockspace."""
        def is_in_lockspace():
            return lab.machine.run("test -e /sys/kernel/dlm/lio_pr").returncode == 0

        def writes():
            return lab.machine.read("/sys/block/vdc/stat").split()[4]

        self._remove_backstore(lab)
        wait_for(lambda: not is_in_lockspace(), "it to leave the lockspace")
        unit, before = lab.slow_backstore(read_ms=0, write_ms=WRITE_MS), writes()
        with concurrent.futures.ThreadPoolExecutor(1) as pool, lab.machine.slow_state_disk():
            export = pool.submit(lab.export, unit, acls=HOSTS)
            wait_for(is_in_lockspace, "it to enter the lockspace")
            # A join ends by writing the member record.
            self.work.count["joins cut short"] += writes() == before
            lab.machine.lose_state_disk()
        export.result()
        self._replace_when_closed(lab)

    def killed_while_another_is_drained(self, lab):
        drained, remaining = self._others(lab)
        drained.machine.sh("lio-pr cluster drain")
        lab.machine.cut_power()
        line = self.history.lines
        wait_for(lambda: self.work.served[remaining.machine.number] > line, "service")
        drained.machine.sh("lio-pr cluster resume")
