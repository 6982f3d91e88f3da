# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr help."""
import pathlib
import re
import subprocess

import pytest

TOP = pathlib.Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module", autouse=True)
def command():
    subprocess.run(["make", "-s", "-C", TOP / "tools"], check=True)


def lio_pr(*arguments):
    return subprocess.run([TOP / "build/lio-pr", *arguments], text=True, capture_output=True)


def listed(*topic):
    """The commands, or the actions of one."""
    return re.findall(r"^  (\S+).*\n      \S", lio_pr("help", *topic).stdout, re.M)


def topics():
    for name in listed():
        yield [name]
        yield from ([name, action] for action in listed(name))


def test_every_command_and_action_has_its_own_usage_and_an_example_of_it():
    assert {"evict", "cluster join", "device preempt-abort"} <= {" ".join(each) for each in topics()}
    for topic in topics():
        done = lio_pr("help", *topic)
        assert [done.returncode, done.stdout] == [0, lio_pr(*topic, "--help").stdout], topic
        line = r"( \S+)? ".join(topic) + r"(?!\S)"
        usage = re.match(rf"Usage: lio-pr {line}.*", done.stdout)[0]
        examples = re.findall(rf"^  lio-pr {line}(.*)", done.stdout, re.M)
        assert examples, topic
        assert set(re.findall(r"--[a-z-]+", str(examples))) <= set(re.findall(r"--[a-z-]+", usage)), topic


def test_the_man_page_and_the_completion_have_every_command_and_action():
    page, completion = ((TOP / "tools" / name).read_text() for name in ("lio-pr.8", "lio-pr.bash"))
    for topic in topics():
        assert re.search(rf'[ "]{topic[-1]}[ "]', completion), topic
        assert topic[0] == "device" or re.search(rf'^\.B\w? "?{" ".join(topic)}\b', page, re.M), topic


def test_help_follows_any_part_of_a_command_line_and_runs_nothing():
    assert lio_pr("--help").stdout == lio_pr("help").stdout
    assert lio_pr("-h", "CLEAR", "disk0", "--yes").stdout.startswith("Usage: lio-pr clear UNIT")
    assert lio_pr("device", "/dev/sdb", "reserve", "--key", "a", "--help").stdout.startswith(
        "Usage: lio-pr device DEVICE reserve --key KEY --type TYPE\n")
    done = lio_pr("help", "lst")
    assert [done.returncode, done.stderr] == [2, "lio-pr: there is no command lst\nTry lio-pr --help.\n"]
    assert lio_pr("show").stderr.endswith("Try lio-pr show --help.\n")
