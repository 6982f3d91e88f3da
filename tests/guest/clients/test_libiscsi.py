# SPDX-License-Identifier: GPL-2.0-only
"""The reservation suites of libiscsi's iscsi-test-cu."""
import pytest

from harness import clients

pytestmark = pytest.mark.wire


@pytest.mark.parametrize("suite", clients.LIBISCSI_SUITES)
def test_iscsi_test_cu_passes_with_no_skip(lab, suite):
    lab.serve()
    clients.pass_libiscsi_suite(lab.machine, suite, lab.portal(0))
