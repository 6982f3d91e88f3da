# SPDX-License-Identifier: GPL-2.0-only
"""The choice of KVM, and what a user sees of a guest that does not boot."""
import pytest


def boot(tree, trial=15, **environment):
    done = tree.python("-c", "from harness import accelerator, machine\n"
                       f"accelerator.TRIAL_SECONDS = {trial}\n"
                       "with machine.Machine('6.12'): pass", **environment)
    return "fails" if done.returncode else "boots", tree.starts()


def test_kvm_that_boots_a_guest_is_used(tree):
    assert [boot(tree), boot(tree)] == [("boots", ["kvm"])] * 2


@pytest.mark.parametrize("fault, trial", [("stops", 600), ("is refused", 600), ("panics", 600),
                                          ("hangs", 3)])
def test_kvm_that_boots_no_guest_is_given_up_for_good(tree, fault, trial):
    assert boot(tree, trial, KVM=fault) == ("boots", ["kvm", "tcg"])
    assert boot(tree, trial, KVM=fault) == ("boots", ["tcg"])


def test_kvm_that_worked_once_is_given_up_when_it_stops(tree):
    boot(tree)
    assert boot(tree, KVM="stops") == ("boots", ["kvm", "tcg"])


def test_a_broken_guest_is_not_held_against_kvm(tree):
    assert boot(tree, KVM="panics", TCG="panics") == ("fails", ["kvm", "tcg"])
    assert boot(tree) == ("boots", ["kvm"])
    assert boot(tree, KVM="panics") == ("fails", ["kvm"])


def test_the_environment_chooses_the_accelerator(tree):
    assert boot(tree, LIO_PR_ACCEL="tcg") == ("boots", ["tcg"])
    assert boot(tree, KVM="stops") == ("boots", ["kvm", "tcg"])
    assert boot(tree, LIO_PR_ACCEL="kvm") == ("boots", ["kvm"])
    assert boot(tree, LIO_PR_ACCEL="kvm", KVM="stops") == ("fails", ["kvm"])
    assert boot(tree, LIO_PR_ACCEL="xen") == ("fails", [])


@pytest.mark.parametrize("program, fault, cause", [
    ("demo/fence.py", "panics", "QEMU ended"), ("demo/fence.py", "hangs", "no answer in 3 seconds"),
    ("bench/bench.py", "panics", "QEMU ended"), ("tests/run.py", "panics", "QEMU ended")])
def test_a_guest_that_does_not_boot_gives_one_message(tree, program, fault, cause):
    tree.write("tests/guest/test_many.py", "".join(f"def test_{n}(lab): pass\n" for n in range(9)))
    done = tree.python(program, "6.12", LIO_PR_ACCEL="tcg", TCG=fault,
                       LIO_PR_PATIENCE="3" if fault == "hangs" else "120")
    assert done.returncode == 1
    assert done.stdout.count(f"error: the 6.12 guest did not boot: {cause}") == 1
    assert "console line 99" in done.stdout and "console line 9\n" not in done.stdout
    assert "Traceback" not in done.stdout and "machine.py" not in done.stdout
