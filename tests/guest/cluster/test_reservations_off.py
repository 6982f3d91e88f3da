# SPDX-License-Identifier: GPL-2.0-only
"""Backstores with emulate_pr=0 on some or all servers."""
import json

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, NOT_READY, WE, block, compare_and_write, write

pytestmark = pytest.mark.cluster

UNSUPPORTED = "05/20/00"


def is_closed(unit, port):
    assert [port.do(command) for command in (write(), scsi.read(), scsi.pr_in(0))] == [NOT_READY] * 3
    assert [port.do(scsi.INQUIRY), unit["health"]] == [GOOD, "unavailable"]


@pytest.mark.parametrize("when", ["from the start", pytest.param("later", marks=pytest.mark.quick)])
def test_a_server_with_reservations_off_is_not_ready_while_another_enforces_them(lab, when):
    first, _, third = lab.on
    first.await_health(first.serve())
    first.raw("a").hold(0xA, WE)
    unit = third.serve(emulate_pr=int(when == "later"))
    c = third.raw("c")
    if when == "later":
        assert third.await_health(unit) and c.do(write()) == CONFLICT
        unit.set_in_lio("emulate_pr", 0)
    wait_for(lambda: "switched off here" in unit["diagnosis"], "the cause")
    is_closed(unit, c)
    status = third.machine.run("lio-pr cluster status --json")
    assert status.returncode == 1
    assert any("emulate_pr=1" in each["remedy"] for each in json.loads(status.stdout)["problems"])
    unit.set_in_lio("emulate_pr", 1)
    assert c.do(write()) == CONFLICT


@pytest.mark.parametrize("ports_record", ["sound", "damaged"])
def test_it_stays_closed_while_the_server_that_has_reserved_the_unit_is_down(lab, ports_record):
    first, _, third = lab.on
    serial = first.await_health(first.serve()).serial
    first.raw("a").hold(0xA, WE)
    first.clear()
    if ports_record == "damaged":
        lab.cluster.device.damage(*lab.cluster.device.head_blocks(serial, "ports"))
    unit = third.serve(emulate_pr=0)
    wait_for(lambda: "switched off here" in unit["diagnosis"], "the cause")
    is_closed(unit, third.raw("c"))


def test_the_others_close_before_a_server_that_switches_reservations_on_takes_a_registration(lab):
    unit = lab.serve(emulate_pr=0)
    a, c = lab.raw("a"), lab.raw("c")
    assert [a.do(write()), c.do(write()), a.register(0xA)] == [GOOD, GOOD, UNSUPPORTED]
    unit.set_in_lio("emulate_pr", 1)
    a.hold(0xA, WE)
    is_closed(unit.on[2], c)


def test_compare_and_write_has_one_winner_with_reservations_off_on_all(lab):
    unit = lab.export(lab.slow_backstore(write_ms=0, emulate_pr=0))
    ports = [lab.raw(host) for host in "abc"]
    assert [port.attentions() for port in ports] == [[]] * 3
    commands = [compare_and_write(0, block(0), block(fill)) for fill in (1, 2, 3)]
    tasks = [port.submit(command) for port, command in zip(ports, commands)]
    unit.wait_until_holding()
    assert still_waiting(tasks[0]) and unit.held() == 1
    lab.each(lambda each: each.let_all_go())
    # A command that has been queued for four seconds gets BUSY.
    codes = [port.do(command) if task.code() == scsi.BUSY else task.code()
             for port, command, task in zip(ports, commands, tasks)]
    assert sorted(codes) == [scsi.MISCOMPARE, scsi.MISCOMPARE, GOOD]
    assert unit.medium(0) == block(codes.index(GOOD) + 1)
