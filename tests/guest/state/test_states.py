# SPDX-License-Identifier: GPL-2.0-only
"""Each event of a unit's state machine, made to happen, with what the trace and a host then see."""
import re

import pytest

from harness import scsi
from harness.lab import LIO, SERIAL, STATE_ROOT
from harness.machine import wait_for
from harness.scsi import APTPL, BECOMING_READY, CONFLICT, GOOD, LOST, NOT_READY, WE, write

TRACING = "/sys/kernel/tracing"


@pytest.fixture
def steps(lab):
    """Returns a function that lists the transitions since it was last called."""
    def read():
        text = lab.machine.sh(f"cat {TRACING}/trace && echo >{TRACING}/trace")
        return [" ".join(step) for step in re.findall(r"from=(\S+) event=(\S+) to=(\S+)", text)]

    lab.machine.sh(f"echo >{TRACING}/trace && echo 1 >{TRACING}/events/lio_pr/lio_pr_state/enable")
    lab.later(f"echo 0 >{TRACING}/events/lio_pr/enable")
    return read


def condition(unit):
    return unit["health"], unit["cause"]


def test_a_preview_ends_with_the_export_or_with_a_change(lab, steps):
    unit, other = lab.backstore(), lab.backstore(1)
    assert [condition(unit), steps()] == [("ok", "none"), ["unloaded previewed preview"]]
    lab.export(unit)
    assert [lab.raw("a").do(write()), steps()] == [GOOD, ["preview loaded ready"]]
    other["identity"] = "host"
    assert steps() == ["unloaded previewed preview", "preview changed ready"]
    lab.machine.write(f"{LIO}/core/{other.name}/wwn/vpd_unit_serial", SERIAL)
    assert [condition(other), steps()] == [("unavailable", "same-serial"),
                                           ["ready unloaded unloaded", "unloaded refused blocked"]]


def test_damage_is_found_by_a_reload_by_a_preview_and_by_a_load(lab, steps):
    unit = lab.serve()
    lab.raw("a").hold(0xA, WE, APTPL)
    unit.settle()
    b, damage = lab.raw("b"), f"truncate -s 60 {unit.state_file}"
    assert lab.machine.run(f"{damage}; echo 1 >{unit.path}/load").returncode
    assert [b.do(write()), condition(unit), steps()] == [
        LOST, ("lost", "damaged"), ["unloaded loaded ready", "ready file-damaged file-lost"]]
    unit["save"] = 1
    assert [b.do(write()), steps()] == [CONFLICT, ["file-lost saved ready"]]
    lab.clear()
    lab.machine.sh(damage)
    assert [condition(lab.backstore()), steps()] == [("lost", "damaged"),
                                                     ["unloaded preview-damaged preview-lost"]]
    lab.export(unit)
    b = lab.raw("b")
    assert [b.do(write()), steps()] == [LOST, ["preview-lost load-damaged lost"]]
    assert [b.do(scsi.pr_out(scsi.REPLACE_LOST, 0, 0xB, WE)), steps()] == [GOOD, ["lost changed ready"]]


def test_a_unit_that_is_not_ready_tries_again(lab, steps):
    lab.machine.sh(f"mkdir -p {STATE_ROOT} && ln -s /tmp/elsewhere {STATE_ROOT}/{SERIAL}")
    unit = lab.serve()
    a = lab.raw("a")
    assert [a.do(write()), condition(unit), steps()] == [
        BECOMING_READY, ("unavailable", "unreadable"), ["unloaded failed unreachable"]]
    lab.machine.sh(f"touch {STATE_ROOT}/.cluster && mkdir /tmp/elsewhere")
    assert [condition(unit), a.do(write()), steps()] == [
        ("unavailable", "cluster-directory"), NOT_READY, ["unreachable refused blocked"]]
    lab.machine.sh(f"rm {STATE_ROOT}/.cluster")
    wait_for(lambda: a.do(write()) == GOOD, "the unit to open")
    assert steps() == ["blocked loaded ready"]


def test_a_takeover_inherits_lios_table_and_saves_it(lab):
    lab.unload()
    unit = lab.serve(acls="ab")
    lab.raw("a").hold(0xA, WE, APTPL)
    older = lab.raw("b").submit(write(), withhold=True)
    loading = lab.machine.start("run", "insmod /payload/lio_pr.ko")
    wait_for(lambda: lab.machine.call("entries", unit.path), "the unit")
    assert condition(unit) == ("unavailable", "takeover")
    lab.machine.sh(f"echo >{TRACING}/trace && echo 1 >{TRACING}/events/lio_pr/lio_pr_state/enable")
    lab.later(f"echo 0 >{TRACING}/events/lio_pr/enable")
    older.send_data()
    assert [older.code(), loading.result(60)[0], unit["aptpl"]] == [CONFLICT, 0, "1"]
    assert re.findall(r"event=(\S+) to=(\S+)", lab.machine.read(f"{TRACING}/trace")) == [
        ("taken-over", "unloaded"), ("inherited", "unsaved"), ("saved", "ready")]
