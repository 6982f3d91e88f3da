# SPDX-License-Identifier: GPL-2.0-only
"""The probe that sees new backstores can be switched off behind the module's back."""
import errno

import pytest

from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, WE_RO, write

pytestmark = pytest.mark.every_kernel
SWITCHES = pytest.mark.parametrize("switch", [
    "/proc/sys/kernel/ftrace_enabled", "/sys/kernel/debug/kprobes/enabled"], ids=["ftrace", "kprobes"])


def blind(lab, switch):
    """Returns false if the kernel no longer lets ftrace be switched off."""
    lab.later(f"echo 1 >{switch}")
    try:
        lab.machine.write(switch, 0)
    except OSError as error:
        assert (error.errno, lab.machine.kernel) == (errno.EOPNOTSUPP, "newest")
    return lab.machine.read(switch) == "0"


@SWITCHES
def test_the_module_refuses_to_load_if_it_would_be_blind(lab, switch):
    lab.unload()
    blinded = blind(lab, switch)
    lab.log()
    lab.machine.run("insmod /payload/lio_pr.ko")
    assert [not lab.ours, "check kernel.ftrace_enabled" in "".join(lab.log())] == [blinded] * 2


@SWITCHES
def test_a_backstore_that_the_probe_missed_is_taken_over_with_its_saved_fence(lab, switch):
    lab.serve()
    lab.login("a").hold(0xA, WE_RO, APTPL)
    lab.clear()
    blinded = blind(lab, switch)
    lab.log()
    lab.serve()
    b = lab.raw("b")
    wait_for(lambda: b.do(write()) == CONFLICT, "the takeover", 30)
    assert lab.login("a").do(write()) == GOOD
    assert blinded == ("disk0 was enabled unseen, and its reservations were NOT enforced"
                       in "".join(lab.log()))
