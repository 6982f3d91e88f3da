# SPDX-License-Identifier: GPL-2.0-only
"""Which tests each target runs on which kernel, and how many at a time."""
import os

import pytest

SUITE = '''
import time
import pytest

@pytest.fixture(autouse=True)
def note(request):
    def write(event):
        with open("../../ran", "a") as file:
            print(event, request.config.option.kernel, request.node.name[5:], file=file)
    write("begin")
    time.sleep(0.1)
    write("end")

@pytest.mark.cluster
def test_long(): pass
@pytest.mark.cluster
@pytest.mark.quick
def test_quick(): pass
def test_plain(): pass
@pytest.mark.every_kernel
def test_marked(): pass
'''


def make(tree, *arguments, suite=SUITE):
    tree.write("tests/guest/test_suite.py", suite)
    tree.write("tests/fuzz/Makefile", "list:\n")
    tree.write("tests/host/pytest.ini", "[pytest]\n")
    tree.program("build/rules/test-rules", "")
    # An inner make would not inherit --old-file.
    tree.program("bin/submake", 'exec make --old-file=test-programs "$@"')
    done = tree.run("submake", "MAKE=submake", *arguments)
    events = [line.split() for line in (tree.path / "ran").read_text().splitlines()]
    assert done.stdout.endswith(f"\n{len(events) // 2} passed, 0 failed\n")
    return events


@pytest.mark.parametrize("arguments, main, other", [
    ("test", "marked plain quick", "marked"),
    ("test T=plain", "plain", "plain"),
    ("test T=long", "long", "long"),
    ("test KERNELS=6.1", "", "marked plain quick"),
    ("test-all", "long marked plain quick", "long marked plain quick"),
    ("test-cluster", "long quick", "")])
def test_each_target_selects_its_tests(tree, arguments, main, other):
    events = make(tree, *arguments.split())
    assert [sorted(name for event, where, name in events if (event, where) == ("begin", kernel))
            for kernel in ("6.12", "6.1")] == [main.split(), other.split()]


def test_the_debug_kernel_gets_no_cluster_test(tree):
    events = make(tree, "test-debug", suite=SUITE + "@pytest.fixture\ndef no_leaks(): pass\n")
    assert {name for _, _, name in events} == {"plain", "marked"}


def test_guests_fill_the_cores_and_cluster_tests_then_run_alone(tree):
    # Each waits a while for company, which only a second run can give it.
    suite = SUITE + '''
@pytest.mark.parametrize("number", range(6))
def test_many(number):
    for _ in range(50 * (number == 0)):
        time.sleep(0.2 * (open("../../ran").read().count("begin 6.12 many") < 2))
'''
    events = make(tree, "test", "KERNELS=6.12", "JOBS=2", suite=suite)
    running = [0]
    for event, _, _ in events:
        running.append(running[-1] + (1 if event == "begin" else -1))
    assert max(running) == min(2, len(os.sched_getaffinity(0)))
    assert len(events) == 2 * 9
    assert events[-2:] == [["begin", "6.12", "quick"], ["end", "6.12", "quick"]]
