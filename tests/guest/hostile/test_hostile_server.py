# SPDX-License-Identifier: GPL-2.0-only
"""Hosts, an administrator and the state's disk all misbehave at once. See testing.md for what is checked."""
import itertools
import time

import pytest

from harness import builds
from harness.hostile.rounds import ENDINGS, Run
from harness.machine import PATIENCE, set_deadline
from harness.paths import BUILD

MUST_HAPPEN = ("writes", "refused writes", "contests won", "fences", "changes of key", "tables read back",
               "ABORT TASK", "LUN RESET", "dropped connections", "administrators' actions", "takeovers",
               "bystander's logins", *ENDINGS)
# Beyond its time, a run goes on until all that has happened, but not past this many rounds.
ENOUGH_ROUNDS = 16


@pytest.mark.hostile
def test_the_promises_hold_on_a_hostile_server(lab, pytestconfig):
    option = pytestconfig.option
    built = builds.released(option.kernel, option.commit) if option.commit else BUILD / option.kernel
    run, end = Run(lab, built / "lio_pr.ko"), time.monotonic() + 60 * (option.minutes or 0)
    for seed in itertools.count(option.seed):
        set_deadline(10 * PATIENCE)
        run.play(seed)
        missing = [what for what in MUST_HAPPEN if not run.tally[what]]
        if time.monotonic() > end and (run.findings or not missing or run.tally["rounds"] >= ENOUGH_ROUNDS):
            break
    print(", ".join(f"{count} {what}" for what, count in sorted(run.tally.items())))
    lab.power_on(ours=False)
    lab.mount_disk("/mnt", fresh=True)
    assert run.findings == []
    assert missing == []
