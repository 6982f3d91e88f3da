# SPDX-License-Identifier: GPL-2.0-only
"""A unit has one history, whichever server is asked."""
import json

import pytest

from harness import builds, scsi
from harness.lab import iqn
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, PREEMPT_ABORT, WE_RO, write

pytestmark = pytest.mark.cluster


def history(server):
    return json.loads(server.sh("lio-pr history disk0 --json"))


def fences(events):
    return [(each["initiator"], each["server"], each["victims"][0]["initiator"])
            for each in events if each["victims"]]


def test_every_server_has_the_same_history_and_names_who_fenced(lab):
    unit, (first, second, third) = lab.serve(), lab.cluster.servers
    a, b, c = map(lab.raw, "abc")
    watcher = second.sh("lio-pr watch >/tmp/watch 2>&1 & echo $!")
    wait_for(lambda: "watching" in second.read("/tmp/watch"), "the watch")
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), c.register(0xC), a.out(PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD] * 3
    unit.on[2]["evict_key"] = "c"
    wait_for(lambda: "was fenced by administrator" in second.read("/tmp/watch"), "the eviction")
    assert f"{b.canonical} (key 0xb) was fenced by {a.canonical}" in second.read("/tmp/watch")
    second.sh(f"kill {watcher}")
    assert f"fenced by iscsi/{iqn('a')} at" in third.sh(f"lio-pr why disk0 {iqn('b')}")
    unit.on[0]["drained"] = 1
    holder, = json.loads(third.sh(f"lio-pr why disk0 {iqn('a')} --json"))["sessions"]
    a.attentions()
    assert [holder["cause"], holder["may_write"], a.do(write())] == ["standby", False, scsi.IN_STANDBY]
    unit.on[0]["drained"] = 0

    # Enough for several compactions, through two servers.
    assert scsi.PREEMPTED in b.attentions() and scsi.PREEMPTED in c.attentions()
    assert {port.register(key) for key in range(0x100, 0x128) for port in (b, c)} == {GOOD}
    lab.on[2].await_health(lab.on[2].restart())
    # Until it has joined, the unit is healthy by its preview of the log.
    wait_for(lambda: history(third)[-1]["action"] == "join", "the join", 20)
    events = history(third)
    assert history(first) == history(second) == events
    names = [server.sh("uname -n").strip() for server in (first, third)]
    assert fences(events) == [(a.canonical, names[0], b.canonical), ("administrator", names[1], c.canonical)]
    assert [events[-1]["action"], events[-1]["server"]] == ["join", names[1]]
    assert [each["detail"] for each in events if each["action"] == "drained"] == ["1", "0"]
    lab.restart()
    assert fences(history(second)) == fences(events)


def test_a_server_that_keeps_no_history_follows_a_log_that_has_one(lab):
    old = lab.on[2].machine
    old.receive_modules(builds.released(old.kernel, builds.BEFORE_THE_ARRAY), "/tmp")
    lab.on[2].reload(directory="/tmp")
    unit, (first, second, _) = lab.serve(), lab.cluster.servers
    a, b, c = map(lab.raw, "abc")
    a.hold(0xA, WE_RO)
    # Each of the two releases fills the log, and compacts it.
    assert {port.register(key) for port in (c, b) for key in range(0x100, 0x150)} == {GOOD}
    assert [c.register(0xC), a.out(PREEMPT_ABORT, 0xC, WE_RO), c.attentions(), c.do(write())] == [
        GOOD, GOOD, [scsi.PREEMPTED], CONFLICT]
    assert [each["health"] for each in unit.on] == ["ok"] * 3
    events = history(first)
    assert history(second) == events and [victim for *_, victim in fences(events)] == [c.canonical]
