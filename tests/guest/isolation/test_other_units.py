# SPDX-License-Identifier: GPL-2.0-only
"""Units whose storage hangs, and hosts that have gone, cost the other units nothing."""
import errno

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.machine import PATIENCE, wait_for
from harness.scsi import APTPL, CONFLICT, WE, write

ROOT = "/sys/kernel/config/lio_pr"


def another_unit_can_be_made_reserved_and_deleted(lab):
    unit = lab.export(lab.backstore(9999, serial=""))
    lab.raw("a").hold(0xA, WE)
    assert [lab.raw("b").do(write()), unit["registrations"]] == [CONFLICT, "1"]
    lab.drop_sessions()
    lab.machine.call("remove_tpg", lab.tpgs.pop())
    lab.machine.call("remove_backstore", unit.name)


def module_unloads(lab):
    lab.clear()
    wait_for(lambda: not lab.machine.run("rmmod lio_pr").returncode, "the units to end")


@pytest.mark.every_kernel
def test_deleting_a_backstore_whose_save_hangs_holds_up_no_other(lab):
    lab.state_disk()
    stuck = lab.backstore()
    with lab.frozen_state():
        setting = lab.machine.start("write", f"{stuck.path}/identity", "host")
        lab.wait_until_saving()
        assert still_waiting(setting)
        deleting = lab.machine.start("remove_backstore", stuck.name)
        assert setting.exception(PATIENCE).errno == errno.ENODEV
        # The write is sent away first, since the directory cannot go while it is in use.
        wait_for(lambda: lab.machine.call("entries", ROOT, "fileio") == [], "the directory to go", 5)
        another_unit_can_be_made_reserved_and_deleted(lab)
        deleting.result(PATIENCE)
    module_unloads(lab)


def test_the_state_can_be_unmounted_as_soon_as_a_deletion_has_returned(lab):
    remap = lab.state_disk()
    unit = lab.serve()
    a = lab.raw("a")
    # A command that is still queued, behind the load, would be dropped with its connection.
    with lab.frozen_state():
        saving = a.submit(scsi.pr_out(scsi.REGISTER, 0, 0xA, flags=APTPL))
        lab.wait_until_saving()
        remap("delay {} 0 200")
    assert still_waiting(saving)
    lab.clear()
    assert [lab.machine.run("rmmod lio_pr").returncode, lab.machine.call("entries", unit.directory)] == [
        0, ["state"]]
    remap("linear {} 0")


def test_more_hanging_saves_than_a_workqueue_runs_stop_no_other_unit_and_all_end(lab):
    lab.state_disk()
    units = [lab.backstore(index, serial=f"stuck-{index}", kind="nullio") for index in range(530)]
    with lab.frozen_state():
        settings = [lab.machine.start("write", f"{unit.path}/identity", "host") for unit in units]
        wait_for(lambda: int(lab.machine.sh("grep -c '^State:.D' /proc/[0-9]*/status | grep -c :1")) >= 530,
                 "the saves to hang")
        another_unit_can_be_made_reserved_and_deleted(lab)
        lab.clear()
        assert {setting.exception(PATIENCE).errno for setting in settings} == {errno.ENODEV}
        another_unit_can_be_made_reserved_and_deleted(lab)
    module_unloads(lab)


@pytest.mark.every_kernel
def test_sessions_count_against_the_budget_and_are_freed_after_their_logout(lab):
    def used():
        return int(lab.machine.read(f"{ROOT}/memory_used"))

    units = [lab.backstore(index, kind="nullio") for index in range(8)]
    lab.export(*units)
    for number in range(8):
        # LIO lists a session only after it has answered the login.
        lab.raw(f"host{number}").ping()
    assert used() == 0
    for unit in units:
        unit["clear"] = 1
    assert used() >= 8 * 8 * 512
    lab.drop_sessions()
    wait_for(lambda: used() == 0, "the sessions to be freed")
