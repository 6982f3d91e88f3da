# SPDX-License-Identifier: GPL-2.0-only
"""The reservation suites of libiscsi's iscsi-test-cu."""
import re

import pytest

from harness.lab import TARGET

pytestmark = pytest.mark.wire
# LIO rejects both target resets, and answers a logout before it ends the session.
OUT_OF_REACH = {"Reserve6.TargetColdReset", "Reserve6.TargetWarmReset", "Reserve6.Logout"}


@pytest.mark.parametrize("suite", [
    "PrinReadKeys", "PrinServiceactionRange", "PrinReportCapabilities", "ProutRegister",
    "ProutReserve", "ProutClear", "ProutPreempt", "Reserve6"])
def test_iscsi_test_cu_passes_with_no_skip(lab, suite):
    lab.serve()
    listed = re.findall(rf"^SCSI\.({suite}\.\w+)$", lab.machine.sh("iscsi-test-cu --list"), re.M)
    names = [name for name in listed if name not in OUT_OF_REACH]
    assert names
    for name in names:
        output = lab.machine.sh(f"iscsi-test-cu --dataloss -t SCSI.{name} "
                                f"iscsi://127.0.0.1/{TARGET}/0")
        # What comes before is the program's own probing of the unit.
        test = output[output.index("Test: "):]
        assert re.search(r"tests +1 +1 +1 +0 ", test) and "SKIPPED" not in test, output
