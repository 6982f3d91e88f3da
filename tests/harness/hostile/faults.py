# SPDX-License-Identifier: GPL-2.0-only
"""What goes wrong with the state's disk and with memory. Each fault lasts for a with block."""
import contextlib

from ..injection import failing
from ..lab import STATE_ROOT
from ..paths import OWN_KERNELS
from .server import CHECK, FILLER, MOUNT, SOUND, STATE_DISK, STATE_SECTORS


@contextlib.contextmanager
def between(storm, begin, end):
    """The end is not reached after a failure, for the power is then cut."""
    storm.machine.sh(begin)
    yield
    storm.machine.sh(end)


def remap(target):
    return (f"dmsetup load state --table '0 {STATE_SECTORS} {target}' && "
            "dmsetup resume --nolockfs --noudevsync state")


def unmount(storm):
    storm.wait_for(lambda: not storm.machine.run(f"umount {STATE_ROOT}").returncode,
                   "the state to be unmounted")


@contextlib.contextmanager
def with_errors(storm, target):
    """ext4 gives up after some errors, and must then be checked and mounted again."""
    with between(storm, remap(target), remap(SOUND)):
        yield
    if storm.machine.run(f"touch {STATE_ROOT} && sync {STATE_ROOT} && "
                         f"grep -qx 0 /sys/fs/ext4/dm-$(stat -Lc %Lr {STATE_DISK})/errors_count").returncode:
        unmount(storm)
        storm.machine.sh(f"{CHECK}; {MOUNT}")


def no_fault(storm):
    return contextlib.nullcontext()


def frozen(storm):
    return between(storm, f"fsfreeze -f {STATE_ROOT}", f"fsfreeze -u {STATE_ROOT}")


def hung(storm):
    return between(storm, "dmsetup suspend --nolockfs state", "dmsetup resume --noudevsync state")


def slow(storm):
    return between(storm, remap("delay /dev/vdc 0 200"), remap(SOUND))


def full(storm):
    """An allocation that fails keeps what it has got."""
    return between(storm, f"fallocate -l 1G {FILLER}; cat /dev/zero >>{FILLER}; true",
                   f"rm -f {FILLER}")


def failing_writes(storm):
    return with_errors(storm, "flakey /dev/vdc 0 0 1 1 error_writes")


def failing_at_times(storm):
    return with_errors(storm, "flakey /dev/vdc 0 1 1")


@contextlib.contextmanager
def unmounted(storm):
    storm.machine.sh(f"umount -l {STATE_ROOT}") if storm.random.random() < 0.3 else unmount(storm)
    yield
    storm.machine.sh(MOUNT)


@contextlib.contextmanager
def out_of_memory(storm):
    storm.short_of_memory.set()
    with failing(storm.machine, storm.random.choice([2, 10, 30])):
        yield
    storm.short_of_memory.clear()


def menu(storm):
    faults = [frozen, hung, slow, full, failing_writes, failing_at_times, unmounted]
    faults += [out_of_memory] * (storm.machine.kernel in OWN_KERNELS)
    return [no_fault, *storm.menu(dict.fromkeys(faults))]
