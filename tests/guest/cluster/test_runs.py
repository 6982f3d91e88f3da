# SPDX-License-Identifier: GPL-2.0-only
"""Commands that follow each other so closely that their server keeps the writer lock and the log."""
import concurrent.futures

import pytest

from harness import clients, scsi
from harness.lab import in_the_end
from harness.machine import PATIENCE, GuestDied, wait_for
from harness.scsi import GOOD, REGISTER_IGNORE, pr_out

pytestmark = pytest.mark.cluster


def own_paths(lab):
    """An initiator inside each server, for one outside is too slow."""
    unit = lab.serve()
    return unit, lab.each(lambda each: clients.tcm_loop(each, unit, each.machine.node))


def change_keys(each, disk, keys):
    clients.send_in_a_run(each, [(disk, pr_out(REGISTER_IGNORE, 0, key)) for key in keys], 5 * PATIENCE)


def test_runs_through_all_servers_at_once_lose_no_change_and_leave_a_sound_log(lab):
    """They fill several blocks of the log, and then the log."""
    unit, disks = own_paths(lab)
    lab.cluster.each(lambda n: change_keys(lab.on[n], disks[n], range(0x100 * n + 1, 0x100 * n + 0x81)),
                     range(3))
    ports = [lab.raw(host) for host in "abc"]
    assert [(port.generation(), sorted(port.keys())) for port in ports] == [
        (3 * 0x80, [0x80, 0x180, 0x280])] * 3
    saved = lab.cluster.device.log(unit.serial)
    assert saved[:len(saved) // 2] == saved[len(saved) // 2:]
    lab.clear()
    unit = lab.serve()
    assert [sorted(lab.raw("a").keys()), unit["counters/repairs"]] == [[0x80, 0x180, 0x280], "0"]


@pytest.mark.debians_kernel
def test_a_run_takes_the_writer_lock_less_than_once_a_command(lab):
    """A report needs no other lock, so at most one server, the lock's master, would be silent.

    On an emulated debug kernel the next command often comes after the lock tenure has ended.
    """
    _, disks = own_paths(lab)
    for each, disk in zip(lab.on, disks):
        before = lab.cluster.hub.dlm_frames
        clients.send_in_a_run(each, [(disk, scsi.pr_in(0))] * 300)
        assert lab.cluster.hub.dlm_frames - before < 300


def test_a_server_that_is_killed_in_a_run_loses_no_change_that_it_has_answered(lab):
    """At that moment it holds the writer lock, and no ack lock."""
    _, disks = own_paths(lab)
    first, b, c = lab.on[0], lab.raw("b"), lab.raw("c")
    first.machine.sh("insmod /payload/tripwire.ko at=pr_store_sync,pr_store_append")
    with pytest.raises(GuestDied, match="tripwire: tripped"):
        change_keys(first, disks[0], [0xA, 0xAA])
    assert in_the_end(lambda: b.register(0xB)) == GOOD
    assert [(port.generation(), sorted(port.keys())) for port in (b, c)] == [(2, [0xA, 0xB])] * 2


@pytest.mark.gfs2
@pytest.mark.debians_kernel
def test_a_file_that_is_replaced_during_a_run_costs_no_server_a_change(lab):
    """The writer appends to the old one. The others must notice, and the writer must save anew.

    On an emulated debug kernel one change can fill a lock tenure, which leaves no time for this.
    """
    unit, disks = own_paths(lab)
    first, second, third = lab.cluster.servers
    b = lab.raw("b")
    # On a server that is using the file, the rename can crash the GFS2 of 6.12.
    lab.on[2].clear()
    second.sh("dmesg --clear")

    def has_replaced_it_in_a_run():
        with concurrent.futures.ThreadPoolExecutor() as pool:
            run = pool.submit(change_keys, lab.on[0], disks[0], range(1, 101))
            before = int(unit.on[1]["generation"])
            wait_for(lambda: int(unit.on[1]["generation"]) > before or run.done(), "the run")
            third.sh(f"cd {unit.directory} && cp state copy && mv copy state")
        run.result()
        return "the file lacks a change" in second.sh("dmesg")

    wait_for(has_replaced_it_in_a_run, "a replacement between two looks at the file")
    lab.on[1].await_health(unit)
    assert b.keys() == [100]
    assert first.call("entries", unit.directory, "state.superseded")
    lab.clear()
    lab.serve()
    assert lab.raw("a").keys() == [100]


@pytest.mark.gfs2
def test_an_earlier_copy_of_the_file_is_set_aside_although_it_has_the_commit_offset_last_read(lab):
    """The report's broadcast makes the others read the headers before the commit offset advances."""
    unit, disks = own_paths(lab)
    b = lab.raw("b")
    assert b.register(0xB) == GOOD
    lab.machine.sh(f"cp {unit.state_file} /tmp/earlier")
    clients.send_in_a_run(lab.on[0], [(disks[0], command) for command in (
        scsi.pr_in(3), pr_out(REGISTER_IGNORE, 0, 0xA), scsi.pr_in(3))])
    lab.machine.sh(f"dd if=/tmp/earlier of={unit.state_file} conv=notrunc,fsync")
    assert b.register(0xBB) == GOOD
    assert len(lab.machine.call("entries", unit.directory, "state.superseded")) == 1
    lab.clear()
    lab.serve()
    assert sorted(lab.raw("a").keys()) == [0xA, 0xBB]
