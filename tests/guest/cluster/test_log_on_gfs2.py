# SPDX-License-Identifier: GPL-2.0-only
"""How the store uses a file system that servers share."""
import re

import pytest

from harness import scsi
from harness.lab import STATE_ROOT, in_the_end
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, PREEMPT_ABORT, WE_RO, write

pytestmark = [pytest.mark.cluster, pytest.mark.gfs2]

TRACING = "/sys/kernel/tracing"
EVENT = f"{TRACING}/events/gfs2/gfs2_glock_queue"


def test_the_logs_lock_is_never_requested_in_the_mode_of_direct_io(lab):
    """Before 6.13, a conversion between PR and CW does not survive the death of the lock's master."""
    for each in lab.on:
        each.machine.sh(f"echo >{TRACING}/trace && echo 'gltype == 2 && queue == 1' >{EVENT}/filter && "
                        f"echo 1 >{EVENT}/enable")
        each.later(f"echo 0 >{EVENT}/enable && echo 0 >{EVENT}/filter")
    unit = lab.serve()
    a, b, c = (lab.raw(host) for host in "abc")
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), c.register(0xC), a.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD] * 3
    assert [c.attentions(), c.do(write()), b.keys()] == [[scsi.PREEMPTED], CONFLICT, [0xA, 0xB]]
    lab.machine.sh(f"lio-pr inspect {unit.directory} && lio-pr unused && lio-pr cluster status")
    inode = lab.machine.sh(f"stat -c %i {unit.state_file}").strip()
    for server in lab.cluster.servers:
        trace = server.read(f"{TRACING}/trace")
        assert set(re.findall(rf"glock 2:{inode} queue (\w+)", trace)) == {"PR", "EX"}
        assert "queue CW" not in trace


def test_a_server_that_has_stopped_serving_dies_as_a_register_is_sent(lab):
    """It made the file, and so is likely to be the master of its lock."""
    third = lab.on[2]
    third.await_health(third.serve())
    for each in lab.on[:2]:
        each.await_health(each.serve())
    a, b = lab.on[0].raw("a"), lab.on[1].raw("b")
    a.hold(0xA, WE_RO)
    third.clear()
    assert [b.register(0xB), a.keys()] == [GOOD, [0xA, 0xB]]
    fences = len(lab.cluster.fenced)
    third.machine.cut_power()
    assert in_the_end(lambda: a.register(0xAA)) == GOOD
    wait_for(lambda: lab.cluster.fenced[fences:], "its fence")
    assert [in_the_end(lambda: b.register(0xBB)), a.keys()] == [GOOD, [0xAA, 0xBB]]


def test_a_server_does_not_follow_a_copy_that_is_mounted_over_the_state(lab):
    unit, third = lab.serve(), lab.on[2].machine
    a, c = lab.raw("a"), lab.raw("c")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    third.sh(f"cp -a {STATE_ROOT} /tmp/copy && mount --bind /tmp/copy {STATE_ROOT}")
    assert [a.out(PREEMPT_ABORT, 0xC, WE_RO), c.do(write())] == [GOOD, scsi.BECOMING_READY]
    assert "covered or replaced" in unit.on[2]["diagnosis"]
    third.sh(f"umount {STATE_ROOT}")
    codes = []
    wait_for(lambda: codes.append(c.do(write())) or codes[-1] == CONFLICT, "the unit to open")
    assert GOOD not in codes


def test_a_huge_member_record_keeps_a_server_out_until_it_goes(lab):
    first, third = lab.on[0], lab.on[2]
    unit = first.await_health(first.serve())
    first.raw("a").hold(0xA, WE_RO)
    lab.machine.sh(f"cp {unit.directory}/server-1 /tmp && truncate -s 900M {unit.directory}/server-1")
    joining, c = third.serve(), third.raw("c")
    wait_for(lambda: joining["cause"] == "records-unreadable", "the cause")
    assert c.do(write()) == scsi.BECOMING_READY
    lab.machine.sh(f"cp /tmp/server-1 {unit.directory}")
    wait_for(lambda: c.do(write()) == CONFLICT, "the unit to open")


def test_a_change_is_flushed_to_the_disk_before_it_is_answered(lab):
    """With one member, so that no other server's read makes GFS2 flush its journal."""
    first = lab.on[0]
    first.await_health(first.serve())
    assert 0 not in first.flushes_of_each_change(first.raw("a"))
