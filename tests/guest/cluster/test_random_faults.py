# SPDX-License-Identifier: GPL-2.0-only
"""Hosts write, count and fence through three servers that fail. A checker then reads the history."""
import contextlib
import time

import pytest

from harness import builds
from harness.chaos import checker, history
from harness.chaos.faults import Faults
from harness.chaos.overlaps import OVERLAPS, OverlappingFaults
from harness.chaos.workload import Workload, serve
from harness.lab import STATE_ROOT
from harness.machine import BUILD, PATIENCE, wait_for

pytestmark = pytest.mark.cluster


@pytest.fixture
def record(request):
    """Where the history stays after the test."""
    option = request.config.option
    (BUILD / "histories").mkdir(exist_ok=True)
    return BUILD / f"histories/{request.node.name}-{option.kernel}-{option.seed}.jsonl"


@contextlib.contextmanager
def at_work(lab, record, seed):
    lab.each(serve)
    with contextlib.closing(history.History(record, lab.cluster.disks[1])) as events, \
            Workload(lab.cluster.servers, events, seed) as work:
        yield work


def await_fences(work, count):
    """Or a violation, for the checker may then count no more."""
    def is_enough():
        # Judging a long history takes the CPU from the servers.
        time.sleep(3 + work.history.lines / 10000)
        work.check_threads()
        events = work.history.so_far()
        return checker.count_fences(events) >= count or checker.check(events)

    wait_for(is_enough, "the fences", PATIENCE + 10 * count)


def survive(lab, record, seed, faults, fences, kind=None):
    with at_work(lab, record, seed) as work:
        nemesis, began = OverlappingFaults(lab, work, seed), time.monotonic()
        for number in range(1, (len(nemesis.kinds) if faults is None else faults) + 1):
            nemesis.strike(kind)
            print(f"\nfault {number} at {time.monotonic() - began:.0f} s: {nemesis.done[-1]}", end="")
        await_fences(work, fences)
    events = history.read(record)
    print(f"\n{checker.count_fences(events)} fences across servers; {dict(work.count)}; "
          f"{nemesis.unplanned} server(s) died otherwise than planned")
    assert checker.check(events)[:10] == []
    assert not nemesis.crashes, "\n".join(nemesis.crashes)
    assert work.count["writes"] and work.count["increments"]


@pytest.mark.kernels("6.1", "6.12", "newest")
def test_nothing_is_violated_under_every_kind_of_fault(lab, record, pytestconfig):
    option = pytestconfig.option
    survive(lab, record, option.seed, option.faults, option.fences)


def test_nothing_is_violated_under_a_few_faults(lab, record, pytestconfig):
    survive(lab, record, pytestconfig.option.seed, 2, 10)


@pytest.mark.parametrize("kind", OVERLAPS)
def test_nothing_is_violated_when_two_faults_overlap(lab, record, pytestconfig, kind):
    survive(lab, record, pytestconfig.option.seed, 1, 2, kind)


@pytest.mark.parametrize("ports, kinds", [("cluster", set()), ("lio", {"block"})])
def test_a_stuck_write_lands_on_newer_data_only_with_ports_lio(lab, record, pytestconfig, ports, kinds):
    with at_work(lab, record, pytestconfig.option.seed) as work:
        lab.machine.write("/sys/kernel/config/lio_pr/iblock_0/disk0/ports", ports)
        nemesis = Faults(lab, work, pytestconfig.option.seed)
        # A host that is fenced at that moment has nothing to lose.
        wait_for(lambda: nemesis.strike("write stuck") or work.count["rewrites"] >= 2, "two rewrites")
    assert {violation.kind for violation in checker.check(history.read(record))} == kinds


def finds(lab, record, seed, kinds, **module):
    """With that module on all servers, the checker comes to find these kinds of violation."""
    def found():
        time.sleep(3)
        return {violation.kind for violation in checker.check(work.history.so_far())}

    lab.each(lambda each: each.reload(**module))
    with at_work(lab, record, seed) as work:
        wait_for(lambda: found() >= kinds, f"violations of {kinds}")
        return found()


@pytest.mark.kernels("6.12", "6.12", "6.12")
def test_the_checker_catches_independent_servers(lab, record, pytestconfig):
    for each in lab.on:
        each.machine.sh(f"mkdir -p {STATE_ROOT} && mount -t tmpfs own {STATE_ROOT}")
        each.later(f"umount {STATE_ROOT}")
    assert finds(lab, record, pytestconfig.option.seed, {"order", "counter"}, cluster=False)


@pytest.mark.kernels("6.12", "6.12", "6.12")
def test_the_checker_catches_a_build_without_the_remote_drain(lab, record, pytestconfig):
    built = builds.without_remote_drain(lab.machine.kernel)
    lab.cluster.each(lambda server: server.receive_modules(built, "/tmp"))
    assert finds(lab, record, pytestconfig.option.seed, {"fence"}, directory="/tmp") == {"fence"}
