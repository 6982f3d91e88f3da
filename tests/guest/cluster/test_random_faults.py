# SPDX-License-Identifier: GPL-2.0-only
"""Hosts write, count and fence through three servers that fail. A checker then reads the history."""
import collections
import contextlib
import time

import pytest

from harness import builds
from harness.chaos import checker, effects, history
from harness.chaos.faults import DRAINED, HOLDER_KILLED, Faults
from harness.chaos.overlaps import OVERLAPS, OverlappingFaults
from harness.chaos.workload import Workload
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
def at_work(lab, record, seed, **settings):
    with contextlib.closing(history.History(record, lab.cluster.disks[1])) as events:
        work = Workload(lab.cluster.servers, events, seed)
        lab.each(work.serve)
        for name, value in settings.items():
            work.units[0][name] = value
        with work:
            yield work


def await_effects(work, nemesis, wanted):
    """Brings about what the faults have left out. It stops at a violation, for the counts end there."""
    def is_enough():
        work.check_threads()
        verdict = checker.judge(work.history.so_far())
        missing = set(wanted - verdict.effects)
        if verdict.violations or not missing:
            return True
        print(f"\nwaiting for: {', '.join(sorted(missing))}", end="")
        if missing & (effects.OF_A_DEATH | effects.OF_A_DRAIN):
            nemesis.strike(HOLDER_KILLED if missing & effects.OF_A_DEATH else DRAINED)
            return False
        # Judging a long history takes the CPU from the servers.
        with work.using(reserve_6=bool(missing & effects.OF_RESERVE_6)):
            time.sleep(5 + work.history.lines / 10000)

    wait_for(is_enough, "the effects", 4 * PATIENCE + 10 * wanted[effects.FENCES])


def survive(lab, record, seed, faults, fences, kind=None):
    """With one kind of fault, it asks only for fences, writes and increments."""
    wanted = collections.Counter(effects.OF_ANY_RUN if kind else effects.ALL)
    wanted[effects.FENCES] = fences
    with at_work(lab, record, seed) as work:
        nemesis, began = OverlappingFaults(lab, work, seed), time.monotonic()
        for number in range(1, (len(nemesis.kinds) if faults is None else faults) + 1):
            nemesis.strike(kind)
            print(f"\nfault {number} at {time.monotonic() - began:.0f} s: {nemesis.done[-1]}", end="")
        await_effects(work, nemesis, wanted)
    verdict = checker.judge(history.read(record))
    print(f"\n{dict(work.count)}\n{dict(verdict.effects)}\n"
          f"{nemesis.unplanned} server(s) died otherwise than planned")
    assert verdict.violations[:10] == []
    assert not nemesis.crashes, "\n".join(nemesis.crashes)
    assert not wanted - verdict.effects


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
    with at_work(lab, record, pytestconfig.option.seed, ports=ports) as work, work.using(reserve_6=False):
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
