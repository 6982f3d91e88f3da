# SPDX-License-Identifier: GPL-2.0-only
"""Faults that strike while the cluster is still busy with another."""
import concurrent.futures
import functools
import time

from ..machine import wait_for
from ..state_device import ABSENT
from .faults import Faults

OVERLAPS = ["killed during a recovery", "majority restarted", "state disk failed in a join",
            "killed while another is drained"]
# For so many seconds, servers that start together wait for the missing one before they fence it.
STARTUP_DELAY = 20
JOIN_TRIES = 3


class OverlappingFaults(Faults):
    """It has the single faults too."""

    def __init__(self, lab, work, seed):
        super().__init__(lab, work, seed)
        self.kinds |= {name: getattr(self, name.replace(" ", "_")) for name in OVERLAPS}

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
            self.cluster.each(functools.partial(self._restore, fences=0, quorate=False, delay=STARTUP_DELAY),
                              others)
            self._await_death(lab)

    def _has_member_record(self, lab):
        """A server writes it before its join ends, and removes it when it leaves."""
        name = f"server-{lab.machine.node}"
        return self.cluster.device.head(self._unit(lab).serial, name).kind != ABSENT

    def _cut_a_join_short(self, lab):
        """The disk is slow, so that the server is still reading it when it has entered the lockspace."""
        def is_in_lockspace():
            return lab.machine.run("test -e /sys/kernel/dlm/lio_pr").returncode == 0

        self._remove_backstore(lab)
        wait_for(lambda: not is_in_lockspace(), "it to leave the lockspace")
        assert not self._has_member_record(lab)
        unit = self.work.make_backstore(lab)
        with concurrent.futures.ThreadPoolExecutor(1) as pool, lab.machine.slow_state_disk():
            export = pool.submit(self.work.export, lab, unit)
            wait_for(is_in_lockspace, "it to enter the lockspace")
            lab.machine.lose_state_disk()
        export.result()
        self._replace_when_closed(lab)
        return not self._has_member_record(lab)

    def state_disk_failed_in_a_join(self, lab):
        """If the test machine stalls, the join can be quicker than the fault. Then it is tried again."""
        for _ in range(JOIN_TRIES):
            fences = len(self.cluster.fenced)
            if self._cut_a_join_short(lab):
                return
            self._heal(fences)
            self.history.note("fault", name="the same again", server=lab.machine.name)
        raise AssertionError(f"{JOIN_TRIES} joins have ended before the state's disk failed")

    def killed_while_another_is_drained(self, lab):
        drained, remaining = self._others(lab)
        self._drain(drained)
        lab.machine.cut_power()
        line = self.history.lines
        wait_for(lambda: self.work.served[remaining.machine.number] > line, "service")
        self._drain(drained, False)
