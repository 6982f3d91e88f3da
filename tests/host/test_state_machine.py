# SPDX-License-Identifier: GPL-2.0-only
"""Every transition of a unit's state machine, and every cause, against the manual's tables."""
import ctypes
import itertools
import re
import subprocess

import pytest

from harness.paths import TOP


def table(page, heading):
    """The rows of the table whose first column has that heading, as lists of cells."""
    text = (TOP / "Documentation" / page).read_text()
    lines = text[text.index(f"| {heading} |"):].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def names(cell):
    return re.findall(r"`([a-z-]+)`", cell)


STATES = [names(row[0])[0] for row in table("dev/architecture.md", "State")]
EVENTS = table("dev/architecture.md", "Event")


class State(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p), ("health", ctypes.c_int), ("has_table", ctypes.c_bool),
                ("reload", ctypes.c_int)]


class Cause(ctypes.Structure):
    _fields_ = [("code", ctypes.c_char_p), ("outlook", ctypes.c_int), ("problem", ctypes.c_char_p),
                ("remedy", ctypes.c_char_p)]


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    library = tmp_path_factory.mktemp("states") / "states.so"
    (counts := library.with_name("counts.c")).write_text(
        '#include "unit/state.h"\nconst int counts[] = { PR_NR_STATES, PR_NR_EVENTS, PR_NR_CAUSES };\n')
    subprocess.run(["cc", "-shared", "-fPIC", "-I.", "-Isrc", "-o", library, counts, "src/unit/state.c",
                    "src/core/cause.c"], cwd=TOP, check=True)
    loaded = ctypes.CDLL(library)
    loaded.pr_event_name.restype = ctypes.c_char_p
    states, events, causes = (ctypes.c_int * 3).in_dll(loaded, "counts")
    loaded.states = list((State * states).in_dll(loaded, "pr_states"))
    loaded.events = [loaded.pr_event_name(number).decode() for number in range(events)]
    loaded.causes = list((Cause * causes).in_dll(loaded, "pr_causes"))
    return loaded


def test_the_manual_has_every_state_with_its_health_and_every_event(code):
    assert [[names(row[0])[0], row[1], row[2]] for row in table("dev/architecture.md", "State")] == [
        [state.name.decode(), "unavailable" if state.name == b"takeover" else
         ("ok", "lost", "unavailable", "unavailable")[state.health], "yes" if state.has_table else "no"]
        for state in code.states]
    assert [names(row[0])[0] for row in EVENTS] == code.events


@pytest.mark.parametrize("event, sources, target", [(names(row[0])[0], row[2], names(row[3])[0])
                                                    for row in EVENTS], ids=lambda cell: cell.split()[0])
def test_an_event_leads_where_the_manual_says_from_each_state(code, event, sources, target):
    listed = set(STATES) - set(names(sources)) if sources.startswith("any but") else set(names(sources))
    number = code.events.index(event)
    assert [STATES[code.pr_state_after(state, number)] for state in range(len(STATES))] == [
        target if state in listed else state for state in STATES]


def test_a_closed_unit_opens_only_with_a_table(code):
    closed = [number for number, state in enumerate(code.states) if state.health]
    for state, event in itertools.product(closed, range(len(code.events))):
        after = code.states[code.pr_state_after(state, event)]
        assert after.health or after.has_table or after.name == b"unloaded"


def test_the_manual_has_every_cause_with_its_health(code):
    assert [[names(row[0])[0], row[1]] for row in table("admin/configfs.md", "Code")] == [
        [cause.code.decode(), "lost" if cause.outlook == 2 else "unavailable"] for cause in code.causes[1:]]
