# SPDX-License-Identifier: GPL-2.0-only
"""A server that is down, or has withdrawn from a unit. Hosts a, b and c are each on one of their own."""
import contextlib

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.iscsi import FUNCTION_REJECTED
from harness.lab import TARGET, in_the_end
from harness.machine import wait_for
from harness.scsi import ALL_TG_PT, CONFLICT, GOOD, PREEMPT_ABORT, WAS_RESET, WE_RO, write

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize("ports_file", [pytest.param("kept", marks=pytest.mark.quick), "removed"])
def test_a_key_that_is_changed_on_all_ports_is_changed_on_those_of_a_server_that_is_down(lab, ports_file):
    """A server of release 0.2.0 does not record its ports, which is as if the file were removed."""
    unit, third = lab.serve(), lab.on[2]
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO)
    assert b.register(0xB, ALL_TG_PT) == GOOD
    third.clear()
    if ports_file == "removed":
        lab.machine.sh(f"rm -f {unit.directory}/ports")
    assert in_the_end(lambda: b.register(0xBB, ALL_TG_PT)) == GOOD
    assert sorted(a.keys()) == [0xA, 0xBB, 0xBB, 0xBB]
    assert a.out(PREEMPT_ABORT, 0xBB, WE_RO) == GOOD
    third.await_health(third.serve())
    b = third.raw("b")
    assert [b.do(write()), b.keys()] == [CONFLICT, [0xA]]


def test_the_ports_of_a_server_that_is_down_are_known_after_all_have_restarted(lab):
    lab.serve()
    lab.clear()
    first, _, third = lab.on
    first.await_health(first.serve())
    a = first.raw("a")
    a.hold(0xA, WE_RO, ALL_TG_PT)
    assert len(a.full_status()) == 3 and all(each.rtpi for each in a.full_status())
    third.await_health(third.serve())
    assert [third.raw("a").do(write()), third.raw("c").do(write())] == [GOOD, CONFLICT]


@contextlib.contextmanager
def third_cannot_read_the_log(lab, unit, remap):
    remap("error")
    try:
        unit["max_registrations"] = 9
        assert unit.on[2]["health"] == "unavailable"
        yield
    finally:
        remap()
    lab.on[2].await_health(unit.on[2])


def test_the_holder_of_reserve_6_is_told_when_its_server_has_withdrawn(lab):
    remap = lab.on[2].map_state()
    unit = lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    assert [c.do(scsi.RESERVE_6), a.do(write())] == [GOOD, CONFLICT]
    with third_cannot_read_the_log(lab, unit, remap):
        wait_for(lambda: a.do(write()) == GOOD, "RESERVE(6) to end")
    assert [c.transact(write(), 0).code for _ in range(3)] == [WAS_RESET, scsi.ACCESS_CHANGED, GOOD]


def test_the_holder_of_reserve_6_is_told_when_it_is_cleared_through_another_server(lab):
    unit = lab.serve()
    c = lab.raw("c")
    assert c.do(scsi.RESERVE_6) == GOOD
    unit["clear"] = 1
    assert [c.transact(write(), 0).code for _ in range(2)] == [WAS_RESET, GOOD]


def test_a_reset_through_a_server_that_has_withdrawn_is_rejected(lab):
    remap = lab.on[2].map_state()
    unit = lab.serve()
    a, b, c = map(lab.raw, "abc")
    assert a.do(scsi.RESERVE_6) == GOOD
    with third_cannot_read_the_log(lab, unit, remap):
        assert [c.reset_lun().result(30), b.do(write())] == [FUNCTION_REJECTED, CONFLICT]
    assert [c.reset_lun().result(30), b.do(write())] == [0, GOOD]


def test_a_reset_that_waits_for_a_dead_server_keeps_nobody_from_logging_in(lab):
    lab.serve(acls="abcd")
    first, cluster = lab.on[0], lab.cluster
    a = first.raw("a")
    assert a.do(write()) == GOOD
    cluster.may_fence.clear()
    cluster.servers[2].process.kill()
    assert still_waiting(a.reset_lun())
    a.drop()
    a, d = first.raw("a"), first.raw("d")
    assert [a.do(write()), d.do(write())] == [GOOD, GOOD]
    reset = d.reset_lun()
    assert still_waiting(reset)
    cluster.may_fence.set()
    assert reset.result(60) == 0


def test_with_ports_lio_a_move_goes_to_the_server_that_has_replaced_one_with_the_same_port_number(lab):
    first, second, third = lab.on
    for server, rtpi in (first, 1), (third, 2):
        server.await_health(server.serve(rtpi=rtpi))
    third.clear()
    unit = second.backstore()
    # Before 6.4 a port gets its number from the count of the backstore's exports so far.
    tpg = second.machine.call("make_iscsi_tpg", TARGET, 9, 9, [])
    second.machine.call("map_lun", tpg, 0, unit.name)
    second.machine.call("remove_tpg", tpg)
    second.await_health(second.export(unit, rtpi=2))
    unit["ports"] = "lio"
    a, b = first.raw("a"), second.raw("b")
    assert in_the_end(lambda: a.register(0xA)) == a.out(scsi.RESERVE, type=scsi.WE) == GOOD
    assert [a.do(scsi.move(0xA, 0xB, 2, b.transport_id)), b.do(write())] == [GOOD, GOOD]


def test_a_key_that_is_changed_on_all_ports_is_changed_on_one_that_its_server_has_replaced(lab):
    unit, third = lab.serve(), lab.on[2]
    a = lab.raw("a")
    a.hold(0xA, scsi.WE_RO, scsi.ALL_TG_PT)
    third.machine.call("remove_tpg", third.tpgs.pop())
    third.export(unit, tag=9)
    assert third.raw("c").keys() == [0xA] * 3
    assert [a.register(0xAA, scsi.ALL_TG_PT), a.keys()] == [GOOD, [0xAA] * 4]
