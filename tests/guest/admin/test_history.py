# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr history: who did it, and when."""
import json
import re

import pytest

from harness import scsi
from harness.lab import SERIAL, STATE_ROOT, TARGET
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, PREEMPT_ABORT, WE_RO, write

PORT = f"iscsi/{TARGET}/1"


def history(lab, arguments="disk0"):
    return json.loads(lab.machine.sh(f"lio-pr history {arguments} --json"))


def actions(lab, arguments="disk0"):
    return [event["action"] for event in history(lab, arguments)]


def members(lab, flags=APTPL):
    unit, a, b = lab.serve(), lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO, flags)
    assert b.register(0xB, flags) == GOOD
    return unit, a, b


def test_history_says_who_did_what_and_without_aptpl_writes_no_file(lab):
    unit, a, b = members(lab, 0)
    second = lab.raw("b", 2)
    other = lab.backstore(1)
    assert [second.register(0xB), a.out(scsi.RESERVE, type=WE_RO), other["health"]] == [GOOD, GOOD, "ok"]
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), a.out(PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD, CONFLICT]
    assert [b.attentions(), b.register(0xBB)] == [[scsi.PREEMPTED], GOOD]
    unit["evict_key"] = " bb\r\n"
    assert [a.register(0), a.do(scsi.RESERVE_6)] == [GOOD, GOOD]
    lab.logout(a)
    lab.wait_until_released()

    events = history(lab)
    assert [(each["action"], each["initiator"]) for each in events] == [
        ("start", None), ("register-ignore", a.canonical), ("reserve", a.canonical),
        ("register-ignore", b.canonical), ("register-ignore", second.canonical),
        ("preempt-abort", a.canonical), ("register-ignore", b.canonical), ("evict_key", "administrator"),
        ("register-ignore", a.canonical), ("spc2-reserve", a.canonical), ("spc2-end", None)]
    fence, eviction, opening = events[5], events[7], events[8]
    held = {"type": 5, "name": "write-exclusive-registrants-only", "key": "0xa", "holder": a.canonical}
    server, now, stamp = lab.machine.sh(
        f"uname -n; date +%s; date -d @{fence['unix_time']} +%FT%T%z").split()
    assert 0 <= int(now) - fence["unix_time"] < 600
    assert fence == {
        "unit": "fileio/disk0", "serial": SERIAL, "time": stamp, "unix_time": fence["unix_time"],
        "nanoseconds": fence["nanoseconds"], "action": "preempt-abort", "detail": None,
        "initiator": a.canonical, "target_port": PORT, "server": server.replace("(none)", "%28none%29"),
        "key": "0xa", "action_key": "0xb", "added": 0, "removed": 2, "abort": True, "victim_count": 2,
        "victims": fence["victims"], "reservation_before": held, "reservation_after": held,
        "generation": 4, "aptpl": False}
    assert sorted(fence["victims"], key=str) == [
        {"key": "0xb", "initiator": port.canonical, "target_port": PORT} for port in (b, second)]
    assert [eviction["detail"], eviction["victims"][0]["key"]] == ["bb", "0xbb"]
    assert [opening["reservation_before"], opening["reservation_after"]] == [held, None]

    text = lab.machine.sh("lio-pr history")
    assert f"    fenced {second.canonical} (key 0xb) at {PORT}\n" in text
    assert "the administrator wrote evict_key=bb\n" in text and "none, so every host can write\n" in text
    assert [each["unit"][-1] for each in history(lab, "")] == list("000001000000")
    assert [len(history(lab, "--since 1h")), history(lab, f"disk0 --since @{int(now) + 60}")] == [12, []]
    refusal = lab.machine.run("lio-pr history --since soon")
    assert refusal.returncode == 2 and "soon is no time" in refusal.stderr
    assert lab.machine.call("entries", STATE_ROOT) == []


@pytest.mark.every_kernel
def test_a_fence_is_in_the_history_after_a_flood_and_a_power_cut_at_no_extra_flush(lab):
    lab.mount_disk(STATE_ROOT, fresh=True)
    unit, a, b = members(lab)
    assert [a.out(scsi.PREEMPT, 0xB), b.attentions()] == [GOOD, [scsi.PREEMPTED]]
    assert {b.register(key, APTPL) for key in range(0x100, 0x180)} == {GOOD}
    unit["save"] = 1
    unit.settle()
    lab.machine.sh("sync")
    before = lab.flushes()
    assert [a.out(PREEMPT_ABORT, b.key, WE_RO), lab.flushes() - before] == [GOOD, 1]
    lab.reboot()
    lab.mount_disk(STATE_ROOT)
    lab.serve()
    events = history(lab)
    assert [(each["action"], each["victims"][0]["key"]) for each in events if each["victims"]] == [
        ("preempt", "0xb"), ("preempt-abort", "0x17f")]
    assert len(events) < 100 and [each["action"] for each in events[-3:]] == [
        "save", "preempt-abort", "restart"]
    lab.restart()
    assert actions(lab)[-3:] == ["preempt-abort", "restart", "restart"]


def test_damage_to_the_history_closes_nothing_and_a_lost_state_keeps_its_history(lab):
    unit, a, _ = members(lab)
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    lab.clear()
    half = unit.file_size() // 2

    def start_with_damage_at(offset):
        for copy in 0, half:
            lab.machine.call("write_at", unit.state_file, copy + offset, b"damage")
        lab.serve()
        return lab.raw("b").do(write())

    assert start_with_damage_at(half - 30) == CONFLICT
    wait_for(lambda: unit["counters/saves"] == "1", "the repair")
    # The event that was hit is that of the registration which made the file.
    earlier = ["start", "reserve", "register-ignore", "preempt-abort", "repair", "restart"]
    assert actions(lab) == earlier
    lab.clear()
    assert [start_with_damage_at(90), actions(lab)] == [scsi.LOST, [*earlier, "lost"]]
    unit["clear"] = 1
    lab.restart()
    assert actions(lab) == [*earlier, "lost", "clear", "restart"]


def test_bad_sectors_in_the_history_fail_no_fence_even_on_a_full_disk_and_close_nothing(lab):
    remap = lab.state_disk("-b 4096")
    unit, a, _ = members(lab)
    blocks = unit.file_size() // 4096
    table, start = "", 0
    for bad in sorted(8 * int(block) for block in re.findall(r"\d+", lab.machine.sh(
            f"sync; for block in {blocks // 2 - 1} {blocks - 1}; do "
            f"debugfs -R \"bmap {SERIAL}/state $block\" /dev/mapper/state; done"))):
        table += f"{start} {bad - start} linear {{0}} {start}\n{bad} 8 error\n"
        start = bad + 8
    lab.machine.run(f"cat /dev/zero >{STATE_ROOT}/filler; sync")
    remap(f"{table}{start} {16384 - start} linear {{0}} {start}\n")
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), actions(lab)[-1]] == [GOOD, "preempt-abort"]
    assert unit["counters/failed_saves"] != "0"
    lab.clear()
    lab.machine.sh("echo 1 >/proc/sys/vm/drop_caches")
    lab.serve()
    assert [lab.raw("b").do(write()), lab.raw("a").keys(), unit["counters/repairs"]] == [
        CONFLICT, [0xA], "1"]
