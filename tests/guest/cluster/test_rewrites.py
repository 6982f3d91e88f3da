# SPDX-License-Identifier: GPL-2.0-only
"""A rename that has to wait for other servers makes GFS2 cancel a lock, and some kernels then crash."""
import concurrent.futures
import re

import pytest

from harness.machine import wait_for
from harness.scsi import GOOD

pytestmark = [pytest.mark.cluster, pytest.mark.gfs2]

TRACING = "/sys/kernel/tracing"
LOCKING = "gfs2_glock_async_wait"


def trace(lab, *functions):
    """Gives a function that lists the first server's calls of them since, each with its caller."""
    lab.machine.sh(f"cd {TRACING} && echo {' '.join(functions)} >set_ftrace_filter && "
                   "echo function >current_tracer")
    lab.on[0].later(f"echo nop >{TRACING}/current_tracer")
    return lambda: re.findall(r": (\w+) <-(\w+)", lab.machine.read(f"{TRACING}/trace"))


def test_a_rewrite_makes_gfs2_cancel_no_lock(lab):
    unit, a = lab.serve(), lab.raw("a")
    calls = trace(lab, "gdlm_cancel", "gfs2_rename2")
    for key in range(1, 6):
        assert a.register(key) == GOOD
        unit["save"] = 1
    assert [function for function, _ in calls()] == ["gfs2_rename2"] * 5


@pytest.mark.parametrize("look", ["test -e state.new", "ls | grep -qx state.new"], ids=["file", "directory"])
def test_the_rename_waits_for_no_server_that_has_looked_at_the_new_file(lab, look):
    unit, (first, second, _) = lab.serve(), lab.cluster.servers
    assert lab.raw("a").register(0xA) == GOOD
    calls, renames = trace(lab, LOCKING, "schedule_timeout"), []

    def has_looked_during_a_rewrite():
        second.sh("rm -f /tmp/saved")
        with concurrent.futures.ThreadPoolExecutor() as pool, first.slow_state_disk():
            looked = pool.submit(second.run, f"cd {unit.directory} && "
                                 f"until {look}; do test -e /tmp/saved && exit 1; sleep 0.05; done")
            try:
                unit["save"] = 1
            finally:
                second.sh("touch /tmp/saved")
        renames.append(LOCKING)
        return looked.result().returncode == 0

    for _ in range(3):
        wait_for(has_looked_during_a_rewrite, "a look between the new file's creation and its rename")
    assert [function for function, caller in calls() if LOCKING in (function, caller)] == renames
    assert lab.raw("b").keys() == [0xA]
