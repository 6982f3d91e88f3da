# SPDX-License-Identifier: GPL-2.0-only
"""Someone has put an earlier copy in the state file's place. No server may serve from it."""
import time

import pytest

from harness import scsi
from harness.lab import STATE_ROOT
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, LOST, PREEMPT_ABORT, WE_RO, pr_out, write

pytestmark = [pytest.mark.cluster, pytest.mark.gfs2]


def write_elsewhere(lab, unit):
    """As if the file were replaced just after each time that the first server has opened it."""
    lab.machine.sh(f"cp {unit.state_file} {STATE_ROOT}/replaced && "
                   f"mount --bind {STATE_ROOT}/replaced {unit.state_file}")


def finds_it_outdated(server, port):
    def is_outdated():
        assert port.do(write())[:5] == "02/04"
        return "outdated" in server.run("lio-pr cluster status").stdout

    wait_for(is_outdated, "the cause")


def opens_after_a_save(unit, port):
    unit["save"] = 1
    wait_for(lambda: not port.do(scsi.TEST_UNIT_READY).startswith(("02/04", "06/")), "the unit to open")


def test_a_server_that_joins_does_not_take_it_for_the_others_table(lab):
    unit, third = lab.serve(), lab.on[2]
    a, c = lab.raw("a"), lab.raw("c")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    third.clear()
    lab.machine.sh(f"cp {unit.state_file} /tmp/earlier")
    assert a.out(PREEMPT_ABORT, 0xC, WE_RO) == GOOD
    lab.machine.sh(f"dd if=/tmp/earlier of={unit.state_file} conv=notrunc,fsync")
    third.serve()
    c = third.raw("c")
    finds_it_outdated(third.machine, c)
    opens_after_a_save(unit, c)
    assert [c.do(write()), c.keys()] == [CONFLICT, [0xA]]


def test_a_fence_that_begins_a_lock_tenure_just_after_a_broadcast_holds(lab):
    unit = lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    write_elsewhere(lab, unit)
    assert a.do(scsi.pr_in(3)) == GOOD
    time.sleep(0.05)
    assert a.out(PREEMPT_ABORT, 0xC, WE_RO) == GOOD
    finds_it_outdated(lab.on[2].machine, c)
    lab.machine.sh(f"umount {unit.state_file}")
    opens_after_a_save(unit, c)
    assert [c.do(write()), c.keys()] == [CONFLICT, [0xA]]


def test_a_change_without_a_liveness_check_is_missed_by_nobody(lab):
    unit = lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    assert a.do(scsi.RESERVE_6) == GOOD
    write_elsewhere(lab, unit)
    lab.logout(a)
    wait_for(lambda: c.do(write()) != CONFLICT, "the broadcast of the logout")
    finds_it_outdated(lab.on[2].machine, c)
    lab.machine.sh(f"umount {unit.state_file}")
    opens_after_a_save(unit, c)
    assert c.do(write()) == GOOD


def test_the_state_is_lost_if_the_only_server_that_has_a_fence_dies(lab):
    unit = lab.serve()
    a, b, c = (lab.raw(host) for host in "abc")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    write_elsewhere(lab, unit)
    fences, codes = len(lab.cluster.fenced), []
    lab.machine.sh("insmod /payload/tripwire.ko at=pr_store_sync,pr_end_broadcasts")
    a.submit(pr_out(PREEMPT_ABORT, 0xA, 0xC, WE_RO))
    wait_for(lambda: lab.cluster.fenced[fences:], "its fence")
    for port in b, c:
        wait_for(lambda: codes.append(port.do(write())) or codes[-1] in (GOOD, LOST), "the recovery")
    assert GOOD not in codes and "tripwire: tripped" in lab.machine.console()
    assert b.do(pr_out(scsi.REPLACE_LOST, 0, 0xB, WE_RO)) == GOOD
    assert [b.do(write()), c.do(write())] == [GOOD, CONFLICT]
