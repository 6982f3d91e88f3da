# SPDX-License-Identifier: GPL-2.0-only
"""One host's queue, or one server's hanging save, delays no fence and no report on another server."""
import time

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.lab import in_the_end
from harness.scsi import ABORTED, GOOD, PREEMPT_ABORT, RELEASE, RESERVE, WE, pr_in, pr_out

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize("server", [0, 1], ids=["same-server", "other-server"])
def test_a_fence_does_not_wait_for_its_victims_queue(lab, server):
    lab.serve(acls="ab")
    a, b = lab.on[0].raw("a"), lab.on[server].raw("b")
    assert [a.register(0xA), b.register(0xB)] == [GOOD, GOOD]
    with lab.cluster.servers[server].slow_state_disk():
        flood = [b.submit(pr_out(action, 0xB, type=WE)) for action in (RESERVE, RELEASE) * 30]
        b.ping()
        assert a.out(PREEMPT_ABORT, 0xB, WE) == GOOD
    codes = [task.code() for task in flood]
    assert set(codes) <= {GOOD, ABORTED, scsi.BUSY} and codes.count(GOOD) < 10 and ABORTED in codes


def test_reports_come_from_the_table_in_force_while_a_change_waits_for_a_dead_server(lab):
    lab.serve()
    a, b, cluster = lab.raw("a"), lab.raw("b"), lab.cluster
    a.hold(0xA, WE)
    assert b.keys() == [0xA]
    # Nothing tells when the writer lock has gone idle.
    time.sleep(1)
    cluster.may_fence.clear()
    cluster.servers[2].process.kill()
    change = a.submit(pr_out(scsi.REGISTER, 0xA, 0xAA))
    assert still_waiting(change)
    assert [b.reservation(), lab.on[0].raw("d").keys(), change.code()] == [(0xA, WE), [0xA], scsi.BUSY]
    cluster.may_fence.set()
    assert [in_the_end(lambda: b.do(pr_in(3))), a.keys()] == [GOOD, [0xA]]
