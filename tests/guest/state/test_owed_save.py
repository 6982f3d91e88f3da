# SPDX-License-Identifier: GPL-2.0-only
"""A table can be in use before it has to persist. Whatever says that it persists has been saved."""
import pytest

from harness.lab import STATE_ROOT
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, WE, write


def says_it_persists(unit, port):
    return [unit["aptpl"] == "1", bool(port.capabilities()[3] & 1)]


def outlives_a_restart(lab):
    lab.restart()
    b = lab.raw("b")
    assert [b.do(write()), b.reservation()] == [CONFLICT, (0xA, WE)]


def make_state_read_only(lab):
    lab.machine.sh(f"mkdir -p {STATE_ROOT} && mount -t tmpfs -o ro none {STATE_ROOT}")
    lab.later(f"umount {STATE_ROOT}")


def take_over(lab, flags=0, **attributes):
    lab.unload()
    unit = lab.serve(**attributes)
    a = lab.raw("a")
    a.hold(0xA, WE, flags)
    lab.load()
    return unit, a


def test_always_persist_saves_the_table_that_is_taken_over(lab):
    lab.set_defaults("always_persist = yes\n")
    assert says_it_persists(*take_over(lab)) == [True, True]
    outlives_a_restart(lab)


def test_force_pr_aptpl_saves_a_table_that_is_in_use_without_being_asked(lab):
    unit = lab.serve()
    lab.raw("a").hold(0xA, WE)
    # LIO takes this attribute only while the backstore has no LUN.
    lab.machine.call("unmap_lun", lab.tpgs[0], 0)
    unit.set_in_lio("force_pr_aptpl", 1)
    wait_for(lambda: lab.machine.call("entries", unit.directory)[:1] == ["state"], "the save", 20)
    outlives_a_restart(lab)


@pytest.mark.parametrize("why", ["aptpl", "always_persist"])
def test_a_table_that_cannot_be_saved_does_not_say_that_it_persists(lab, why):
    make_state_read_only(lab)
    lab.set_defaults(f"always_persist = {int(why == 'always_persist')}\n")
    unit, a = take_over(lab, APTPL * (why == "aptpl"))
    assert says_it_persists(unit, a) == [False, False] and lab.raw("b").do(write()) == CONFLICT
    lab.machine.sh(f"mount -o remount,rw {STATE_ROOT}")
    wait_for(lambda: says_it_persists(unit, a) == [True, True], "the save", 30)
    outlives_a_restart(lab)


def test_always_persist_stays_off_if_its_save_fails(lab):
    make_state_read_only(lab)
    unit = lab.serve()
    a = lab.raw("a")
    a.hold(0xA, WE)
    with pytest.raises(OSError, match="Read-only"):
        unit["always_persist"] = 1
    assert [unit["always_persist"], says_it_persists(unit, a)] == ["0", [False, False]]
