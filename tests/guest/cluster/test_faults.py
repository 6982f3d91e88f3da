# SPDX-License-Identifier: GPL-2.0-only
"""Servers that die, stall, are cut off or leave. Hosts a, b and c are each on one of their own."""
import concurrent.futures
import json
import mmap
import signal
import time

import pytest

from harness import scsi
from harness.fencing import Cluster, still_waiting
from harness.lab import SLOW_BLOCKS as FAST
from harness.lab import STATE_ROOT, in_the_end
from harness.machine import wait_for
from harness.scsi import BUSY, CONFLICT, GOOD, WE_RO, block, pr_out, write

pytestmark = pytest.mark.cluster


@pytest.mark.quick
def test_a_fence_waits_until_its_victims_silent_server_has_been_fenced(lab):
    hosts, cluster = Cluster(lab), lab.cluster
    a, c, second = hosts.a, hosts.c, cluster.servers[1]
    hosts.in_backend(hosts.b, write(0, block(0xB)))
    fence = hosts.fence(a, hosts.b)
    cluster.may_fence.clear()
    cluster.hub.cut_off.add(second.number)
    # A change in the fence's own lock tenure skips the liveness check, and would commit.
    time.sleep(1)
    with lab.traffic(c, write(FAST)) as written:
        assert a.do(pr_out(scsi.REGISTER, 0xA, 0xAA)) == BUSY
        wait_for(lambda: "fence 2 " in lab.machine.sh("dlm_tool status"), "the DLM to ask for a fence")
        assert [a.do(pr_out(scsi.REGISTER, 0xA, 0xAA)), c.do(scsi.pr_in(3))] == [BUSY, BUSY]
        status = json.loads(lab.machine.run("lio-pr cluster status --json").stdout)
        assert any("fenced" in each["problem"] for each in status["problems"])
        assert still_waiting(fence) and second.alive
        cluster.may_fence.set()
        assert [fence.code(), second.alive] == [GOOD, False]
    assert [set(written), hosts.unit.medium(0)] == [{GOOD}, block(0)]
    assert [in_the_end(lambda: c.register(0xD)), a.keys()] == [GOOD, [0xA, 0xD]]


@pytest.mark.parametrize("how", ["killed", "paused"])
def test_the_others_outlive_a_server_and_it_comes_back_with_their_table(lab, how):
    lab.serve()
    a, b, c, third = *(lab.raw(host) for host in "abc"), lab.on[2]
    assert [c.do(scsi.RESERVE_6), a.do(write())] == [GOOD, CONFLICT]
    third.machine.process.send_signal(signal.SIGKILL if how == "killed" else signal.SIGSTOP)
    wait_for(lambda: a.do(write()) == GOOD, "RESERVE(6) to end with its server")
    assert [lab.cluster.fenced[-1], in_the_end(lambda: b.register(0xB))] == [3, GOOD]
    assert b.out(scsi.RESERVE, type=WE_RO) == GOOD
    with lab.traffic(b, write()) as written:
        lab.revive()
        third.await_health(third.serve())
    c = third.raw("c")
    assert [set(written), c.do(write()), c.reservation(), c.generation()] == [
        {GOOD}, CONFLICT, (0xB, WE_RO), 1]


def test_a_server_leaves_under_io_and_its_daemons_stop(lab):
    lab.serve()
    a, b, c = (lab.raw(host) for host in "abc")
    third, fenced = lab.cluster.servers[2], list(lab.cluster.fenced)
    a.hold(0xA, WE_RO)
    with lab.traffic(a, write()) as written, lab.traffic(c, write()) as refused:
        third.call("clear_lio")
        third.unmount()
        assert third.sh("dlm_tool ls") == ""
        third.stop("dlm")
        third.stop("corosync")
        third.unload()
        assert [in_the_end(lambda: b.register(0xB)), a.keys()] == [GOOD, [0xA, 0xB]]
    assert [set(written), GOOD in refused, lab.cluster.fenced] == [{GOOD}, False, fenced]
    third.load()
    third.start_corosync()
    third.start_dlm()
    third.mount()


def test_a_server_whose_corosync_has_died_deletes_its_backstores_unharmed(lab):
    lab.serve()
    a, c, third = lab.raw("a"), lab.raw("c"), lab.cluster.servers[2]
    a.hold(0xA, WE_RO)
    lab.cluster.may_fence.clear()
    third.stop("corosync", "KILL")
    wait_for(lambda: not third.call("entries", "/sys/kernel/config/dlm/cluster/spaces") or
             third.run("dlm_tool status").returncode, "dlm_controld to follow")
    assert [c.register(0xC), c.do(write()), a.do(write())] == [BUSY, CONFLICT, GOOD]
    lab.on[2].clear()
    third.check_console()
    lab.cluster.may_fence.set()
    assert [in_the_end(lambda: a.register(0xAA)), third.alive] == [GOOD, False]


@pytest.mark.kernels("6.1", "6.12", "newest")
def test_servers_on_different_kernels_fence_each_others_hosts(lab):
    hosts = Cluster(lab)
    assert len(set(lab.each(lambda each: each.machine.sh("uname -r")))) == 3
    for lba, (sender, victim) in enumerate([(hosts.a, hosts.b), (hosts.b, hosts.c), (hosts.c, hosts.a)]):
        hosts.in_backend(victim, write(lba, block(7)))
        fence = hosts.fence(sender, victim)
        hosts.unit.let_go()
        assert [fence.code(), hosts.unit.medium(lba)] == [GOOD, block(7)]
        assert [victim.attentions(), victim.do(write(FAST))] == [[scsi.PREEMPTED], CONFLICT]
        assert victim.register(victim.key) == GOOD
    lab.cluster.servers[1].cut_power()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda port: in_the_end(lambda: port.register(0xD)),
                             (hosts.a, hosts.c))) == [GOOD, GOOD]
    assert sorted(hosts.a.keys()) == [0xB, 0xD, 0xD]


def test_a_command_that_needs_the_others_ports_is_busy_just_after_a_change_too(lab):
    lab.serve()
    a, cluster = lab.raw("a"), lab.cluster
    cluster.may_fence.clear()
    assert [a.register(0xA), a.register(0xAA)] == [GOOD, GOOD]
    cluster.servers[2].process.kill()
    assert a.register(0xB, scsi.ALL_TG_PT) == BUSY
    cluster.may_fence.set()
    wait_for(lambda: a.do(scsi.pr_in(3)) == GOOD, "the recovery")
    assert a.keys() == [0xAA]


@pytest.mark.gfs2
def test_a_fence_reaches_a_server_that_has_read_more_of_a_dead_writers_record(lab):
    """The record is in one copy only, which the next writer cannot read and the third server can."""
    unit = lab.serve()
    a, b, c = map(lab.raw, "abc")
    first, second, _ = lab.cluster.servers
    assert [a.register(0xA), c.register(0xC)] == [GOOD, GOOD]
    b.hold(0xB, WE_RO)
    second.sh("insmod /payload/bad_disk.ko")
    lab.on[1].later("rmmod bad_disk")
    fences = len(lab.cluster.fenced)
    first.sh("insmod /payload/tripwire.ko at=pr_store_sync,blkdev_issue_flush")
    block_before = first.call("read", unit.state_file, 0, 4096)
    lab.cluster.may_fence.clear()
    a.submit(pr_out(scsi.REGISTER, 0xA, 0xAA))
    wait_for(lambda: not first.alive, "the tripwire")
    with open(lab.cluster.disks[0], "r+b") as file, mmap.mmap(file.fileno(), 0) as image:
        # A copy begins with the file's random identifier.
        second_copy = image.rfind(block_before[:24])
        image[second_copy:second_copy + 4096] = block_before
    lab.cluster.may_fence.set()
    wait_for(lambda: lab.cluster.fenced[fences:], "its fence")
    wait_for(lambda: b.out(scsi.PREEMPT_ABORT, 0xC, WE_RO) == GOOD, "the recovery")
    assert [c.do(write()), c.do(write())] == [scsi.PREEMPTED, CONFLICT]
    assert c.keys() == b.keys() and "tripwire: tripped" in first.console()


@pytest.mark.gfs2
def test_a_dead_writers_record_that_cannot_be_flushed_is_saved_anew_before_it_shows(lab):
    unit = lab.serve()
    a, b, (first, second, _) = lab.raw("a"), lab.raw("b"), lab.cluster.servers
    lab.on[2].clear()
    a.hold(0xA, WE_RO)
    second.sh(f"dmesg --clear && ln {unit.state_file} {STATE_ROOT}/first && "
              "insmod /payload/bad_disk.ko flushes=1")
    lab.on[1].later("rmmod bad_disk")
    fences = len(lab.cluster.fenced)
    first.sh("insmod /payload/tripwire.ko at=pr_store_sync,blkdev_issue_flush")
    a.submit(pr_out(scsi.REGISTER, 0xA, 0xAA))
    wait_for(lambda: lab.cluster.fenced[fences:], "its fence")
    wait_for(lambda: b.do(scsi.pr_in(3)) == GOOD, "the recovery")
    assert [b.reservation(), b.do(write())] == [(0xAA, WE_RO), CONFLICT]
    assert second.run(f"test {unit.state_file} -ef {STATE_ROOT}/first").returncode == 1
    assert "cannot be flushed" in second.sh("dmesg") and "tripwire: tripped" in first.console()
