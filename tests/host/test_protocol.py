# SPDX-License-Identifier: GPL-2.0-only
"""spin's exhaustive searches of the models in tests/protocol."""
import functools
import pathlib
import re
import subprocess

import pytest

MODELS = pathlib.Path(__file__).resolve().parents[1] / "protocol"
DEADLOCK = "invalid end state"

# Each search is a model and its bounds. It has the faults that it must find, by the rule they break.
SEARCHES = {
    "cluster": {
        "no_old_table": "NO_REPAIR NO_ACK_LOCK EARLY_GOOD NO_FENCING",
        "no_write_outlives_its_fence": "NO_DRAIN ONE_BROADCAST"},
    "join": {},
    "join N=2 CHANGES=2 FAULTS=2": {
        "no_old_table": "TRUST_PRELOAD PRELOAD_ANY ONE_BROADCAST NO_FLUSH OUTSIDER_WRITES_LVB",
        "only_the_first_powers_on": "UNCLEAN_IS_FIRST CLOSE_LAST",
        "the_first_powers_on": "NO_POWER_ON",
        DEADLOCK: "MUTEX_FIRST"},
    "liveness": {
        "busy_changes_nothing": "EXPIRE_RUNNING DISK_TIMEOUT_IS_BUSY",
        "no_change_waits_for_a_known_loss": "NO_CHECK POP_FIRST NO_FILTER CHECK_ONCE STAYS_FRESH"},
    "device": {
        "one_owner": "ONE_AREA",
        "head_within_entry": "SHRINK_FIRST",
        "old_or_new": "NO_DIRECTORY_LOCK NO_DIRECTORY_REPAIR NO_FIRST_FLUSH BOTH_AT_ONCE "
                      "BETTER_COPY_FIRST NO_SETTLE",
        "whole_content": "IN_PLACE NO_HEAD_REPAIR",
        "remembered_head_is_live": "NO_ABSENT_HEAD TRUST_ABSENT"},
    "device OPERATIONS=3 FAULTS=0": {"remembered_head_is_live": "SAME_ID"},
    "device RECORD=1 FAULTS=1": {},
    "board": {
        "hold_outlasts_write": "COUNT_SLOTS FAILURE_RELEASES",
        "no_change_unnoticed": "SILENT_END LISTEN_LAST NO_REREAD IGNORE_RECOVERY SHUT_EARLY "
                               "SHUT_FAILS"},
}
FAULTS = [(search, fault, rule) for search, rules in SEARCHES.items()
          for rule, faults in rules.items() for fault in faults.split()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Returns the report of a search with the given faults. Each search is built only once."""
    @functools.cache
    def build(search):
        model, *bounds = search.split()
        directory = tmp_path_factory.mktemp(model)
        for command in (["spin", *(f"-D{bound}" for bound in bounds), "-a", MODELS / f"{model}.pml"],
                        ["cc", "-O1", "-w", "-DSAFETY", "-o", "pan", "pan.c"]):
            subprocess.run(command, cwd=directory, check=True)
        return directory

    def report(search, *faults):
        return subprocess.run(["./pan", "-n", "-w22"], cwd=build(search), text=True, timeout=300,
                              env=dict.fromkeys(faults, "1"), stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT).stdout
    return report


@pytest.mark.parametrize("search", SEARCHES)
def test_no_rule_is_broken_and_nothing_deadlocks(run, search):
    report = run(search)
    assert re.search(r"assertion violations\s+\+", report)
    assert re.search(r"invalid end states\s+\+", report)
    assert re.search(r"errors: 0$", report, re.M), report
    assert not re.search("Search not completed|depth too small|out of memory", report), report


@pytest.mark.parametrize("search, fault, rule", FAULTS)
def test_a_planted_fault_is_found(run, search, fault, rule):
    report = run(search, fault)
    assert re.search(f"^pan:1: (assertion violated )?{rule} ", report, re.M), report


def test_each_planted_fault_is_searched_for():
    planted = {(model.stem, fault) for model in MODELS.glob("*.pml") for fault in
               re.findall(r"(?:PLANTED\(|REPAIR\(\w+, )([A-Z_]+)\)", model.read_text())}
    assert planted == {(search.split()[0], fault) for search, fault, _ in FAULTS}
