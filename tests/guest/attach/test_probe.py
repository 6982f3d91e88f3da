# SPDX-License-Identifier: GPL-2.0-only
"""The probe that sees new backstores can be switched off behind the module's back."""
import pytest

from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, WE_RO, write

SWITCHES = pytest.mark.parametrize("switch", [
    "/proc/sys/kernel/ftrace_enabled", "/sys/kernel/debug/kprobes/enabled"], ids=["ftrace", "kprobes"])


def blind(lab, switch):
    lab.later(f"echo 1 >{switch}")
    lab.machine.write(switch, 0)


@SWITCHES
def test_the_module_refuses_to_load_if_it_would_be_blind(lab, switch):
    lab.unload()
    blind(lab, switch)
    lab.log()
    assert lab.machine.run("insmod /payload/lio_pr.ko").returncode and not lab.ours
    assert "check kernel.ftrace_enabled" in lab.log()[-1]


@SWITCHES
def test_a_backstore_that_the_probe_missed_is_taken_over_with_its_saved_fence(lab, switch):
    lab.serve()
    lab.login("a").hold(0xA, WE_RO, APTPL)
    lab.clear()
    blind(lab, switch)
    lab.log()
    lab.serve()
    b = lab.raw("b")
    wait_for(lambda: b.do(write()) == CONFLICT, "the takeover", 30)
    assert lab.login("a").do(write()) == GOOD
    assert "fileio_0/disk0 was enabled unseen, and its reservations were NOT enforced" in lab.log()[0]
