# SPDX-License-Identifier: GPL-2.0-only
"""Makes the module's calls to the kernel fail. It needs one of our own kernels."""
import contextlib
import errno

FAILSLAB = "/sys/kernel/debug/failslab"
FAIL_CALL = "/sys/module/fail_call/parameters"


@contextlib.contextmanager
def failing(machine, percent):
    """Fails allocations that have the module's code among their callers.

    Those of the iSCSI target are spared, for it drops an answer that it has no memory to queue.
    """
    modules = {line[0]: line for line in map(str.split, machine.read("/proc/modules").splitlines())}
    settings = {"verbose": 0, "ignore-gfp-wait": 0, "times": -1, "stacktrace-depth": 8}
    for rule, module in ("require", "lio_pr"), ("reject", "iscsi_target_mod"):
        start, size = int(modules[module][5], 16), int(modules[module][1])
        settings |= {f"{rule}-start": hex(start), f"{rule}-end": hex(start + size)}
    for name, value in (settings | {"probability": percent}).items():
        machine.write(f"{FAILSLAB}/{name}", value)
    try:
        yield
    finally:
        machine.write(f"{FAILSLAB}/probability", 0)


class Sweep:
    """Sends an error back through each call site of the module in turn: see modules/fail_call.c.

    The kind of call is "memory", "io" or "locks". If the fault is lasting, all later calls fail too.
    """

    def __init__(self, lab, kind, lasting=False):
        self.machine, self.lasting, self.failed = lab.machine, lasting, None
        self.machine.sh(f"insmod /payload/fail_call.ko kind={kind} lasting={int(lasting)}")
        lab.later("rmmod fail_call")

    @contextlib.contextmanager
    def fault(self):
        """Afterwards, the attribute failed names the call that has failed and its callers, or is None."""
        self.machine.write(f"{FAIL_CALL}/failed", "-")
        self.machine.write(f"{FAIL_CALL}/armed", 1)
        try:
            yield
        finally:
            self.machine.write(f"{FAIL_CALL}/armed", 0)
            self.failed = self.machine.read(f"{FAIL_CALL}/failed").strip("-").replace(" [lio_pr]", "") or None

    def run(self, trial, *arguments):
        """Repeats a function that uses fault() once, until no call fails in it. Lists those that did."""
        calls = []
        while True:
            try:
                trial(*arguments)
            except Exception as error:
                raise AssertionError(f"the last call to fail was {self.failed}") from error
            if not self.failed:
                return calls
            calls.append(self.failed)


def attempt(function, *arguments):
    """The function's result, or the name of the errno with which the guest has refused it."""
    try:
        return function(*arguments)
    except OSError as error:
        if error.errno not in errno.errorcode:
            raise
        return errno.errorcode[error.errno]
