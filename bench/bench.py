# SPDX-License-Identifier: GPL-2.0-only
"""bench.py KERNEL [PART]: compares the module with stock LIO. See Documentation/admin/performance.md."""
import itertools
import re
import statistics
import sys
import time

import fences
import servers
from harness import clients, scsi
from harness.clients import Disk
from harness.lab import LIO_FILES, STATE_ROOT, Lab
from harness.machine import BootFailed
from harness.scsi import APTPL, WE_RO, pr_out
from measuring import (HOST, LARGE, LONG, MEDIUM, SMALL, compare, fill, guest, io_cost, key_change, register,
                       row, send)


def measure_io(kernel: str) -> None:
    """Stock LIO holds no reservation, so the module runs every instruction that it does."""
    print("Guest instructions for 4 KiB of I/O: the module against stock LIO")
    with guest(kernel, counting=True) as lab:
        unit = lab.serve(kind="nullio")
        holder, member = clients.tcm_loop(lab, unit), clients.open_iscsi(lab, "b")
        cases = {"read, tcm_loop, holder": (holder, "read"), "read, iSCSI, registrant": (member, "read"),
                 "write, iSCSI, registrant": (member, "write")}
        stock = {name: io_cost(lab, *case) for name, case in cases.items()}
        lab.load()
        send(lab, [(holder, register(0xA)), (member, register(0xB)),
                   (holder, pr_out(scsi.RESERVE, 0xA, type=WE_RO))])
        costs = [(name, io_cost(lab, *case), stock[name]) for name, case in cases.items()]
        fill(lab, clients.tcm_loop(lab, unit, 2), 2, LARGE)
        costs.append(("read, tcm_loop, holder, 65,536 registrations", io_cost(lab, holder, "read"),
                      costs[0][2]))
    for name, ours, base in costs:
        if ours <= base:
            sys.exit(f"{name}: {ours} against {base} is impossible, so the count is at fault")
        compare(name, ours, base, "at most 1.015x")


def table_costs(lab: Lab, holder: Disk, victim: Disk) -> list[float]:
    change = key_change(lab, holder, 0)
    fences = send(lab, [(victim, register(0xF)),
                        (holder, pr_out(scsi.PREEMPT_ABORT, 0xA, 0xF))] * 50)[1::2]
    return [change, statistics.median(fences),
            statistics.median(send(lab, [(holder, scsi.pr_in(0, 8192))] * 50))]


def measure_scale(kernel: str) -> None:
    print("Guest instructions as the table grows: 65,536 registrations against fewer")
    with guest(kernel, counting=True) as lab:
        lab.load()
        lab.machine.sh(f"mkdir -p {STATE_ROOT} && mount -t tmpfs none {STATE_ROOT}")
        unit = lab.backstore(kind="nullio")
        holder, other = clients.tcm_loop(lab, unit, 1), clients.tcm_loop(lab, unit, 2)
        one = table_costs(lab, holder, other)
        filling = fill(lab, other, 0, SMALL)
        small = table_costs(lab, holder, other)
        filling += fill(lab, other, SMALL, MEDIUM)
        rest = fill(lab, other, MEDIUM, LARGE)
        large = table_costs(lab, holder, other)
        compare("key change, against 1", large[0], one[0], "at most 1.5x")
        compare("PREEMPT AND ABORT of one key, against 1,024", large[1], small[1], "at most 1.5x")
        compare("READ KEYS into 8 KiB, against 1,024", large[2], small[2], "at most 1.5x")
        compare("registering them all, against 8,192", filling + rest, filling, "at most 10x")
        measure_delays(lab, holder, other)


def measure_delays(lab: Lab, holder: Disk, reader: Disk) -> None:
    print("Guest instructions at 65,536: another host's slowest read against the operation")
    unit, other = (f"/sys/kernel/config/lio_pr/rd_mcp_0/disk{index}" for index in (0, 1))
    lab.backstore(1, kind="nullio")
    lab.machine.sh(f"cat {unit}/state >{other}/state && echo 1 >{other}/save", patience=LONG)
    for measure, command in (
            ("compaction", f"echo 1 >{unit}/save"),
            ("load of another unit", f"echo 1 >{other}/load"),
            ("CLEAR", f"sg_persist -n --out --clear --param-rk=a {holder.device}")):
        slowest, took = map(int, lab.machine.sh(
            f"rm -f /tmp/stop; stopwatch worst {reader.device} /tmp/stop & sleep 0.02; "
            f"start=$(date +%s%N); {command}; end=$(date +%s%N); touch /tmp/stop; wait; "
            "echo $((end - start))", patience=LONG).split())
        compare(measure, slowest, took)


def measure_aptpl(kernel: str) -> None:
    print("Microseconds with APTPL, on ext4")
    with guest(kernel, counting=False) as lab:
        lab.mount_disk(STATE_ROOT)
        lab.machine.sh(f"mkdir {STATE_ROOT}/lio && mount --bind {STATE_ROOT}/lio {LIO_FILES}")
        unit = lab.serve(kind="nullio", acls=["a", HOST])
        disk = clients.open_iscsi(lab, "a")
        fill(lab, disk, 1, MEDIUM)
        stock = key_change(lab, disk, APTPL, 20) / 1000
        lab.load()
        ours = key_change(lab, disk, APTPL) / 1000
        assert unit["registrations"] == str(MEDIUM)
        row("key change at 8,192: stock LIO against the module", f"{stock:,.0f} against {ours:,.0f}",
            stock / ours, "at least 20x")

        units = [lab.backstore(index, kind="nullio") for index in (1, 2)]
        disks = [clients.tcm_loop(lab, unit, index) for index, unit in enumerate(units, 1)]
        fill(lab, disks[1], 1, LARGE)
        rounds = [[key_change(lab, each, APTPL, 100) / 1000 for each in disks] for _ in range(7)]
        one, large = map(statistics.median, zip(*rounds))
        compare("key change at 65,536, against 1", large, one, "at most 1.5x")
    measure_restart(kernel)


def measure_flushes(kernel: str) -> None:
    print("A durable change, on ext4")
    with guest(kernel, counting=False) as lab:
        lab.load()
        lab.mount_disk(STATE_ROOT)
        disks = [clients.tcm_loop(lab, lab.backstore(index, kind="nullio"), index) for index in (1, 2)]
        lab.machine.sh(f"head -c 4096 /dev/zero >{STATE_ROOT}/floor && sync")
        key_change(lab, disks[0], APTPL, 1)
        before = lab.flushes()
        key_change(lab, disks[0], APTPL, 1000)
        row("flushes a change, of 1,000, with compaction", f"{(lab.flushes() - before) / 1000:.3f}", 0,
            "at most 1.2")
        rounds = [(key_change(lab, disks[0], APTPL), key_change(lab, disks[1], 0),
                   int(lab.machine.sh(f"stopwatch sync {STATE_ROOT}/floor 200"))) for _ in range(9)]
        durable, plain, synced = (statistics.median(each) / 1000 for each in zip(*rounds))
        compare("microseconds, against no APTPL and a synced write", durable, plain + synced, "about 1.3x")

        lab.serve()
        ports = [lab.raw("b", isid) for isid in range(1, 17)]
        assert {port.do(scsi.TEST_UNIT_READY) for port in ports} == {scsi.GOOD}
        counts = []
        for key in range(1, 11):
            before = lab.flushes()
            tasks = [port.submit(register(key, APTPL)) for port in ports]
            assert {task.code() for task in tasks} == {scsi.GOOD}
            counts.append(lab.flushes() - before)
        row("flushes for 16 paths at once: median, most", f"{statistics.median(counts[1:])}, "
            f"{max(counts[1:])}", 0, "at most 8")
        row("the same on a unit that has no file yet", str(counts[0]))


def measure_restart(kernel: str) -> None:
    with guest(kernel, counting=False) as lab:
        lab.load()
        lab.mount_disk(STATE_ROOT)
        lab.serve()
        lab.fill(lab.raw("a"), LARGE, APTPL)
        lab.restart()
        ports = [lab.raw("b", isid) for isid in range(1, 17)]
        lab.machine.sh("sync && echo 3 >/proc/sys/vm/drop_caches")
        start = time.monotonic()
        assert ports[0].do(scsi.TEST_UNIT_READY) == scsi.GOOD
        row("first command after a restart, at 65,536", f"{(time.monotonic() - start) * 1e6:,.0f}")
        start = time.monotonic()
        tasks = [port.submit(register(0xB, APTPL)) for port in ports]
        assert {task.code() for task in tasks} == {scsi.GOOD}
        compare("16 paths registering at once, against the timeout",
                (time.monotonic() - start) * 1e6, 2e6, "below 1x")


def kernel_memory(lab: Lab) -> int:
    text = lab.machine.sh("sleep 3; echo 3 >/proc/sys/vm/drop_caches; cat /proc/meminfo")
    return 1024 * sum(map(int, re.findall(r"(?:Slab|VmallocUsed|Percpu): +(\d+)", text)))


def measure_memory(kernel: str) -> None:
    print("Bytes of kernel memory")
    with guest(kernel, counting=False) as lab:
        for index in range(1000):
            lab.backstore(index, kind="nullio")
        before = kernel_memory(lab)
        lab.load()
        assert lab.machine.sh("cat /sys/kernel/config/lio_pr/*/*/health | grep -c ok",
                              patience=LONG) == "1000\n"
        row("an idle unit, of 1,000", f"{(kernel_memory(lab) - before) / 1000:,.0f}", 0, "at most 6,144")
        lab.serve(index=1000)
        port = lab.raw("a")
        before = kernel_memory(lab)
        lab.fill(port, LARGE)
        # The largest hash tables come straight from the page allocator, which is not counted above.
        buckets = 2 * LARGE * 8
        row("a registration, of 65,536", f"{(kernel_memory(lab) - before + buckets) / LARGE:,.0f}", 0,
            "at most 256")


def available_memory(lab: Lab) -> int:
    text = lab.machine.sh("sleep 3; echo 3 >/proc/sys/vm/drop_caches; grep MemFree /proc/meminfo")
    return 1024 * int(text.split()[1])


def measure_budget(kernel: str) -> None:
    print("MiB that one host pins on a server with 2 GiB, by filling every unit with the longest names")
    with guest(kernel, counting=False) as lab:
        lab.load()
        lab.export(*(lab.backstore(index, kind="nullio") for index in range(16)))
        port, names = lab.raw("a"), (f"iqn.{number:0219x}" for number in itertools.count())
        before = available_memory(lab)
        for lun in range(16):
            while port.register(1, ids=[scsi.iscsi_id(next(names), "00023d000001") for _ in range(1000)],
                                lun=lun) == scsi.GOOD:
                assert port.register(0, lun=lun) == scsi.GOOD
        row("16 units", f"{(before - available_memory(lab)) / 2**20:,.0f}", 0, "at most 400")


def measure_commands(kernel: str) -> None:
    print("Milliseconds that a command takes")
    with guest(kernel, counting=False) as lab:
        lab.load()
        seconds: dict[tuple[str, int], float] = {}
        for first, count in (0, 100), (100, 1000):
            for index in range(first, count):
                lab.backstore(index, kind="nullio")
            lab.machine.sh("lio-pr list", patience=LONG)
            for command in "list", "check", "metrics":
                start = time.monotonic()
                assert lab.machine.run(f"lio-pr {command}", patience=LONG).returncode in (0, 3)
                seconds[command, count] = time.monotonic() - start
        for command in "list", "check", "metrics":
            compare(f"{command}: 1,000 units against 100", 1000 * seconds[command, 1000],
                    1000 * seconds[command, 100], "about 10x")


PARTS = {"io": measure_io, "scale": measure_scale, "aptpl": measure_aptpl, "flushes": measure_flushes,
         "memory": measure_memory, "budget": measure_budget, "commands": measure_commands}
PARTS |= fences.PARTS | servers.PARTS

if __name__ == "__main__":
    print(f"Kernel {sys.argv[1]}")
    try:
        for part in sys.argv[2:] or PARTS:
            PARTS[part](sys.argv[1])
    except BootFailed as failure:
        sys.exit(f"error: {failure}")
