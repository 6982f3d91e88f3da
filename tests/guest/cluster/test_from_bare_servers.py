# SPDX-License-Identifier: GPL-2.0-only
"""The commands of the manual's page on clusters, which the demonstration runs."""
import os
import subprocess
import sys

import pytest

from harness.machine import TOP

pytestmark = pytest.mark.cluster


@pytest.mark.debians_kernel
def test_the_manual_leads_to_a_multipath_device_that_outlives_a_server(keeper, pytestconfig):
    """On an emulated debug kernel corosync-quorumtool takes longer than `cluster status` waits."""
    keeper.close()
    done = subprocess.run([sys.executable, "-B", TOP / "demo/cluster.py", pytestconfig.option.kernel],
                          env=os.environ | {"PYTHONPATH": str(TOP / "tests")}, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == 0, done.stdout
    assert done.stdout.count("100+0 records out") == 2 and "1 unit(s) are drained" in done.stdout
    assert done.stdout.split()[-2:] == ["0xa", "0xa"]
