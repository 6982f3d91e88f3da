# SPDX-License-Identifier: GPL-2.0-only
"""Timing commands inside a guest, and printing the figures."""
import contextlib
import pathlib
import statistics
import tempfile
from collections.abc import Iterable, Iterator

from harness import clients, scsi
from harness.clients import Disk
from harness.lab import Lab, make_disk
from harness.machine import Machine
from harness.scsi import REGISTER_IGNORE, Command, pr_out

LARGE, MEDIUM, SMALL = 65536, 8192, 1024
LONG = 1800
# Stock LIO registers only names that have an ACL, so the ports differ in their ISIDs.
HOST = "iqn.1993-08.org.debian:01:0123456789ab"
Script = Iterable[tuple[Disk, Command]]


@contextlib.contextmanager
def guest(kernel: str, counting: bool, disk_size: int = 64 << 20) -> Iterator[Lab]:
    """When counting, the guest's clock advances one nanosecond with each instruction."""
    with tempfile.TemporaryDirectory() as scratch:
        disk = make_disk(pathlib.Path(scratch) / "state.img", disk_size)
        with Machine(kernel, [disk], 1 if counting else 2, counting) as machine:
            yield Lab(machine, ours=False)


def row(measure: str, figures: str, ratio: float = 0, target: str = "") -> None:
    print(f"  {measure:<52}{figures:<36}{f'{ratio:.3f}x' if ratio else '':<11}{target}".rstrip(),
          flush=True)


def compare(measure: str, ours: float, base: float, target: str = "") -> None:
    row(measure, f"{ours:,.0f} against {base:,.0f}", ours / base, target)


def send(lab: Lab, script: Script) -> list[int]:
    return clients.send_in_a_run(lab, script, LONG)


def register(key: int, flags: int = 0, ids: list[bytes] | None = None) -> Command:
    return pr_out(scsi.REGISTER if ids else REGISTER_IGNORE, 0, key, flags=flags, ids=ids)


def fill(lab: Lab, disk: Disk, first: int, end: int) -> int:
    """Registers ports, 64 to a command. The sender must unregister after each; that is not timed."""
    def script() -> Script:
        for start in range(first, end, 64):
            ids = [scsi.iscsi_id(HOST, f"{number:012x}") for number in range(start, min(start + 64, end))]
            yield disk, register(0x10000 + start, ids=ids)
            yield disk, register(0)
    return sum(send(lab, script())[::2])


def key_change(lab: Lab, disk: Disk, flags: int, count: int = 200) -> float:
    """The mean, so that compaction has its share."""
    send(lab, [(disk, register(0xA, flags))])
    changes = [(disk, register(0xA + (number + 1) % 2, flags)) for number in range(count)]
    return statistics.mean(send(lab, changes))


def io_cost(lab: Lab, disk: Disk, direction: str) -> int:
    """At real-time priority, so that the scheduler does the same for every I/O."""
    return int(lab.machine.sh(f"chrt --fifo 1 stopwatch {direction} {disk.device} 4000", patience=LONG))
