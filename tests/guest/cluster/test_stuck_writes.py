# SPDX-License-Identifier: GPL-2.0-only
"""Host a has a write stuck in gw1, and sends the block again through gw2."""
import concurrent.futures
import contextlib
import re

import pytest

from harness import scsi
from harness.fencing import still_waiting
from harness.injection import Sweep, attempt
from harness.lab import SLOW_BLOCKS as FAST
from harness.lab import in_the_end
from harness.machine import GuestDied, wait_for
from harness.scsi import ABORTED, GOOD, PREEMPT_ABORT, PREEMPTED, WE_RO, block, pr_out, read, write

pytestmark = pytest.mark.cluster

OLD, NEW = block(0x01), block(0x02)


class Stuck:
    """Only gw1 is slow. a1 and a2 are a's paths through gw1 and gw2, and b is on gw2."""

    def __init__(self, lab, servers=2):
        self.lab, (first, second, _) = lab, lab.on
        self.slow = first.await_health(first.export(first.slow_backstore(read_ms=0), acls="ab"))
        self.units = [each.await_health(each.serve(acls="ab")) for each in lab.on[1:servers]]
        self.a1, self.a2, self.b = first.raw("a"), second.raw("a", isid=2), second.raw("b")
        assert [port.attentions() for port in (self.a1, self.a2, self.b)] == [[]] * 3

    def stick(self, command=write(0, OLD)):
        held = self.slow.held()
        task = self.a1.submit(command)
        self.slow.wait_until_holding(held + 1)
        return task

    def await_hold(self):
        return wait_for(lambda: self.units[0]["holds"], "gw2 to be told")

    def hold(self, command=write(0, NEW)):
        self.await_hold()
        task = self.a2.submit(command)
        assert still_waiting(task)
        return task

    def medium(self):
        return self.b.fetch(read(0))


@pytest.mark.parametrize("ending", ["waits", "drops", "aborts"])
def test_the_newer_write_waits_and_so_lands_last(lab, ending):
    hosts = Stuck(lab)
    old = hosts.stick()
    if ending == "drops":
        hosts.a1.drop()
    elif ending == "aborts":
        hosts.a1.abort_task(old)
    new = hosts.hold()
    assert re.fullmatch(rf"held initiator={hosts.a2.canonical} port=\S+/2 server=gw1 since=\d+",
                        hosts.units[0]["holds"])
    assert re.fullmatch(rf"stuck initiator={hosts.a1.canonical} port=\S+/1 server=gw1 since=\d+",
                        hosts.slow["holds"])
    assert [hosts.a2.do(read(0)), hosts.b.do(write(1)), hosts.medium()] == [GOOD, GOOD, block(0)]
    assert still_waiting(new)
    hosts.slow.let_go()
    assert [new.code(), hosts.medium(), hosts.units[0]["holds"], hosts.slow["holds"]] == [GOOD, NEW, "", ""]


def test_every_kind_of_write_is_held_even_while_the_state_device_hangs_too(lab):
    lab.on[0].map_state()
    hosts = Stuck(lab)
    naa = hosts.a2.designator()
    lab.machine.sh("dmsetup suspend --nolockfs state")
    try:
        # This leaves gw1's writer waiting for that device.
        change = hosts.a1.submit(pr_out(scsi.REGISTER, 0, 0xA))
        assert still_waiting(change)
        hosts.stick()
        held = [hosts.hold(command) for command in (
            scsi.write_same(0, NEW), scsi.compare_and_write(1, block(0), NEW),
            scsi.extended_copy(naa, FAST, naa, 2))]
        hosts.slow.let_go()
        assert [task.code() for task in held] == [GOOD] * 3
    finally:
        lab.machine.sh("dmsetup resume --noudevsync state")
    assert hosts.medium() == NEW


def test_a_copy_that_is_stuck_holds_its_host_and_a_server_that_joins_learns_of_it(lab):
    hosts, third = Stuck(lab), lab.on[2]
    naa = hosts.a1.designator()
    hosts.stick(scsi.extended_copy(naa, FAST, naa, 0))
    hosts.await_hold()
    third.await_health(third.serve())
    a3 = third.raw("a")
    a3.attentions()
    new = a3.submit(write(0, NEW))
    assert still_waiting(new)
    hosts.slow.let_go()
    assert [new.code(), hosts.medium()] == [GOOD, NEW]


def test_a_held_write_can_be_aborted_and_delays_no_fence(lab):
    hosts = Stuck(lab)
    hosts.b.hold(0xB, WE_RO)
    assert [hosts.a1.register(0xA1), hosts.a2.register(0xA2)] == [GOOD, GOOD]
    hosts.stick()
    assert hosts.a2.abort_task(hosts.hold()).result(30) == 0
    fenced = hosts.hold()
    assert [hosts.b.out(PREEMPT_ABORT, 0xA2, WE_RO), fenced.code(), hosts.a2.attentions()] == [
        GOOD, ABORTED, [PREEMPTED]]
    assert hosts.a2.do(write(0, NEW)) == scsi.CONFLICT
    hosts.slow.let_go()
    wait_for(lambda: not hosts.units[0]["holds"], "the hold to end")
    assert hosts.medium() == OLD


def test_a_write_that_has_been_held_for_long_holds_the_hosts_later_ones_in_turn(lab):
    """The host may have given up on it, and gone back to gw1, whose disk takes other writes."""
    def is_held_on_gw1():
        task = hosts.a1.submit(write(FAST, NEW))
        return not concurrent.futures.wait([task], 2).done and task

    hosts = Stuck(lab)
    hosts.stick()
    given_up = hosts.hold(write(FAST, OLD))
    last = wait_for(is_held_on_gw1, "gw1 to be told")
    assert [line.split()[0] for line in hosts.slow["holds"].splitlines()] == ["stuck"]
    hosts.slow.let_go()
    assert [given_up.code(), last.code(), hosts.b.fetch(read(FAST))] == [GOOD, GOOD, NEW]


def test_ports_of_one_group_are_one_host(lab):
    hosts = Stuck(lab)
    for port in hosts.a1, hosts.b:
        hosts.slow["group_add"] = f"both {port.name}"
    hosts.stick()
    hosts.await_hold()
    new = hosts.b.submit(write(0, NEW))
    assert still_waiting(new)
    hosts.slow.let_go()
    assert new.code() == GOOD


def test_a_server_gives_up_on_request_and_the_hold_lasts_until_it_has_been_fenced(lab):
    hosts, cluster = Stuck(lab, servers=3), lab.cluster
    first = cluster.servers[0]
    hosts.stick()
    new = hosts.hold()
    cluster.may_fence.clear()
    with contextlib.suppress(GuestDied):
        first.write("/sys/module/lio_pr/parameters/stuck_write_timeout", 2)
    wait_for(lambda: first in cluster.condemned, "the others to ask for a fence")
    assert not first.alive and still_waiting(new)
    cluster.may_fence.set()
    assert [new.code(), hosts.medium(), in_the_end(lambda: hosts.b.register(0xB))] == [GOOD, NEW, GOOD]
    wait_for(lambda: "name=gw1 group=1 state=unavailable" in hosts.units[1]["array"], "gw1 to be missed")


@pytest.mark.debug_kernel
@pytest.mark.parametrize("kind", ["memory", "locks"])
@pytest.mark.parametrize("server", [0, 1], ids=["stuck", "holding"])
def test_a_hold_begins_and_ends_although_a_call_fails(lab, server, kind):
    hosts, sweep = Stuck(lab), Sweep(lab.on[server], kind)

    def holds():
        return attempt(hosts.units[0].__getitem__, "holds")

    def trial():
        with sweep.fault():
            old = hosts.stick()
            wait_for(lambda: holds().startswith("held"), "gw2 to be told", 30)
            while not still_waiting(new := hosts.a2.submit(write(0, NEW))):
                assert new.code() == scsi.BUSY
            hosts.slow.let_go()
            assert [old.code(), new.code(), hosts.medium()] == [GOOD, GOOD, NEW]

    assert sweep.run(trial)
