# SPDX-License-Identifier: GPL-2.0-only
"""Nobody sees a key gone before its fence is complete."""
import json
import re

import pytest

from harness import clients, scsi
from harness.fencing import Cluster, still_waiting
from harness.lab import SLOW_BLOCKS as FAST
from harness.lab import TARGET
from harness.machine import PATIENCE, wait_for
from harness.scsi import GOOD, block, pr_in, write


def fenced_write(lab, **attributes):
    cluster = Cluster(lab, **attributes)
    cluster.in_backend(cluster.b, write(0, block(0xB)))
    return cluster


@pytest.mark.parametrize("by", ["host", "administrator"])
def test_reports_wait_for_the_fences_before_them_while_io_goes_on(lab, by):
    cluster = fenced_write(lab)
    a, c, unit = cluster.a, cluster.c, cluster.unit
    if by == "host":
        fence = cluster.fence(a, cluster.b)
    else:
        fence = lab.machine.start("write", f"{unit.path}/evict_key", "b")
        wait_for(lambda: unit["registrations"] == "2", "the eviction")
    reports = [port.submit(pr_in(action)) for port in (a, c) for action in (0, 1, 3)]
    assert [a.do(write(FAST)), c.do(write(FAST)), c.capabilities()[:2]] == [GOOD, GOOD, b"\0\x08"]
    assert still_waiting(fence) and not any(report.done() for report in reports)
    unit.let_go()
    assert [report.result(PATIENCE).data for report in reports] == [
        a.fetch(pr_in(action)) for action in (0, 1, 3)] * 2
    assert [unit.medium(0), a.keys()] == [block(0xB), [0xA, 0xC]]
    fence.result(PATIENCE)


@pytest.mark.parametrize("how", ["abort", "drop"])
def test_a_host_that_gives_up_on_a_report_gets_its_session_back(lab, how):
    cluster = fenced_write(lab)
    fence = cluster.fence(cluster.a, cluster.b)
    report = cluster.c.submit(pr_in(0))
    assert still_waiting(report)
    if how == "abort":
        assert [cluster.outcome(cluster.c.abort_task(report)), report.done()] == [0, False]
    else:
        cluster.c.drop()
        cluster.c = lab.raw("c")
    assert [cluster.c.do(write(FAST)), fence.done()] == [GOOD, False]


def test_fence_scsi_that_tries_again_does_not_succeed_before_the_write_has_landed(lab):
    cluster = fenced_write(lab, read_ms=0)
    disk = clients.open_iscsi(lab, "a")
    agent = f"fence_scsi --power-timeout {PATIENCE} -d {disk.device} -o"
    lab.machine.sh(f"{agent} on -k d")
    first = lab.machine.start("run", f"{agent} off -k b")
    wait_for(lambda: cluster.unit["registrations"] == "3", "the preemption")
    commands = f"/sys/kernel/config/target/core/{cluster.unit.name}/statistics/scsi_lu/num_cmds"
    before = lab.machine.read(commands)
    again = [lab.machine.start("run", f"{agent} {action} -k b") for action in ("off", "status")]
    wait_for(lambda: lab.machine.read(commands) != before, "the agents to ask")
    # An agent that is told of no key ends in the time that this one takes.
    lab.machine.sh("fence_scsi -o metadata; fence_scsi -o metadata; fence_scsi -o metadata; sleep 2")
    assert [each.done() for each in (first, *again)] + [cluster.unit.medium(0)] == [
        False, False, False, block(0)]
    cluster.unit.let_go()
    assert [each.result(PATIENCE)[0] for each in (first, *again)] == [0, 0, 2]
    assert cluster.unit.medium(0) == block(0xB)


def test_the_command_says_for_whom_a_fence_is_waiting_and_since_when(lab):
    cluster = fenced_write(lab)
    before = int(lab.machine.sh("date +%s"))
    fence = cluster.fence(cluster.a, cluster.b)
    shown, = json.loads(lab.machine.sh("lio-pr show disk0 --json"))["fences"]
    assert json.loads(lab.machine.sh("lio-pr list --json"))[0]["fences"] == [shown]
    since = shown.pop("since")
    assert before - 1 <= since <= int(lab.machine.sh("date +%s"))
    assert shown == {"initiator": cluster.b.canonical, "target_port": f"iscsi/{TARGET}/1",
                     "key": "0xb", "commands": 1}
    words = (f"waiting for 1 command(s) of {cluster.b.canonical}, key 0xb, since " +
             lab.machine.sh(f"date -d @{since} '+%F %T %Z'"))
    assert re.search("^Fence +" + re.escape(words), lab.machine.sh("lio-pr show disk0"), re.M)
    assert f"block/disk0: a fence is {words}" in lab.machine.sh("lio-pr list")
    cluster.unit.let_go()
    assert [fence.code(), cluster.unit["fences"]] == [scsi.GOOD, ""]
