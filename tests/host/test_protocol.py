# SPDX-License-Identifier: GPL-2.0-only
"""spin's exhaustive search of the model of the cluster's protocol."""
import pathlib
import re
import subprocess

import pytest

MODEL = pathlib.Path(__file__).resolve().parents[1] / "protocol/cluster.pml"
OLD_TABLE = "table[s]>=acknowledged"
WRITE_AFTER_FENCE = "running[0]||running[1]"


def search(directory, *faults):
    for command in (["spin", *(f"-D{fault}" for fault in faults), "-a", MODEL],
                    ["cc", "-O1", "-w", "-DSAFETY", "-o", "pan", "pan.c"]):
        subprocess.run(command, cwd=directory, check=True)
    return subprocess.run(["./pan"], cwd=directory, text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, timeout=300).stdout


def test_no_old_table_admits_no_write_outlives_its_fence_and_nothing_deadlocks(tmp_path):
    report = search(tmp_path)
    assert re.search(r"assertion violations\s+\+", report)
    assert re.search(r"invalid end states\s+\+", report)
    assert re.search(r"errors: 0$", report, re.M), report
    assert not re.search("Search not completed|depth too small|out of memory", report), report


@pytest.mark.parametrize("fault, assertion", [
    ("NO_DRAIN", WRITE_AFTER_FENCE), ("NO_REPAIR", OLD_TABLE), ("ONE_BROADCAST", WRITE_AFTER_FENCE),
    ("NO_ACK_LOCK", OLD_TABLE), ("EARLY_GOOD", OLD_TABLE), ("NO_FENCING", OLD_TABLE)])
def test_a_planted_fault_is_found(tmp_path, fault, assertion):
    report = search(tmp_path, fault)
    assert re.search(f"assertion violated .*{re.escape(assertion)}", report), report
