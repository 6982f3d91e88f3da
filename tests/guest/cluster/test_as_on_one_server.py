# SPDX-License-Identifier: GPL-2.0-only
"""The wire and fence tests of a single server, unchanged, with hosts on different servers and kernels."""
import importlib

import pytest

pytestmark = [pytest.mark.cluster, pytest.mark.kernels("6.1", "6.12", "newest")]

MODULES = ("wire.test_reservations", "wire.test_extensions", "fence.test_fence", "fence.test_reports",
           "fence.test_stress")
# Their hosts share a server. They name each other by TransportID on the sender's own target port,
# or rely on when LIO tells of a reset and on what that aborts.
ONE_PORT = ("test_a_list_of_many_pages_is_all_or_nothing", "test_the_backup_story_of_03_337",
            "test_the_fence_waits_for_a_write_that_lio_is_already_aborting[reset]",
            "test_a_waiting_fence_deadlocks_with_nothing[reset-fence]",
            "test_a_waiting_refusal_survives_a_reset_and_the_end_of_its_connection")
# So do these, on the server that they administer: they change its LIO, or look into it.
OWN_PORT = ("test_a_registration_outlives_logout_reset_and_the_export",
            "test_sense_has_the_format_that_lio_uses_for_the_unit",
            "test_a_fence_with_xens_task_attribute_passes_ordered_commands_too",
            "test_a_killed_command_on_tcm_loop_is_never_reported_as_done",
            "test_the_fence_does_not_wait_for_a_connection_that_lio_hopes_to_recover")
LEFT_OUT = (
    # They expect APTPL to be off, which it never is in a cluster.
    "test_reports_have_the_standard_bytes", "test_with_every_switch_off_the_unit_answers_as_spc_4_says",
    "test_application_names_have_their_errors_bounds_and_fence",
    # A cluster also names the server: test_every_server_says_where_a_fence_is_waiting.
    "test_the_command_says_for_whom_a_fence_is_waiting_and_since_when")

for module in map(importlib.import_module, MODULES):
    globals().update({name: test for name, test in vars(module).items()
                      if name.startswith("test_") and name not in LEFT_OUT})


@pytest.fixture
def only_port(request):
    return -1 if request.node.name in ONE_PORT else 0 if request.node.originalname in OWN_PORT else None
