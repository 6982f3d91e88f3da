# SPDX-License-Identifier: GPL-2.0-only
"""The parts of the benchmark that need a cluster. A server sends its own commands, over tcm_loop."""
import contextlib
import statistics
import time
from collections.abc import Iterable, Iterator

from harness import clients, scsi
from harness.clients import Disk
from harness.cluster import STATE_DISK, Cluster
from harness.cluster_lab import ClusterLab, ServerLab
from harness.lab import TARGET, Unit
from harness.machine import wait_for
from harness.scsi import GOOD, WE_RO, pr_out
from measuring import LARGE, LONG, compare, fill, io_cost, key_change, register, row, send

UNITS = 1000
ROUNDS = 5
ALL_HEALTH = "cat /sys/kernel/config/lio_pr/*/*/health"
BROADCAST = "/sys/module/broadcast/parameters"


@contextlib.contextmanager
def servers(kernel: str, count: int, counting: bool = False, state: str = "device") -> Iterator[ClusterLab]:
    """When counting, the first server's clock counts its instructions."""
    with Cluster([kernel] * count, state=state) as cluster:
        cluster.servers[0].counting = counting
        yield ClusterLab(cluster.form())


def share(lab: ClusterLab, index: int = 0) -> list[Disk]:
    """A unit on every server, and each one's path to it."""
    def serve(each: ServerLab) -> Disk:
        unit = each.backstore(index)
        disk = clients.tcm_loop(each, unit, 2 * each.machine.number + index)
        each.await_health(unit)
        return disk
    return lab.each(serve)


def change_time(lab: ClusterLab, disks: list[Disk]) -> float:
    """In microseconds, with its compactions. Each server has a run, for a lock is cheaper at its master."""
    return statistics.mean(key_change(each, disk, 0, 100) for each, disk in zip(lab.on, disks)) / 1000


def middle(pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """The pair with the median ratio. The host's speed drifts, but little within a pair."""
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]


def change_times(one: ClusterLab, its_disks: list[Disk], other: ClusterLab,
                 other_disks: list[Disk]) -> tuple[float, float]:
    """Of two clusters, which run alternately on the host's cores."""
    def pair() -> tuple[float, float]:
        with other.cluster.frozen():
            first = change_time(one, its_disks)
        with one.cluster.frozen():
            return first, change_time(other, other_disks)
    return middle(pair() for _ in range(ROUNDS))


def measure_io(kernel: str) -> None:
    print("Guest instructions for 4 KiB of I/O: a shared block backstore against stock LIO")
    with servers(kernel, 2, counting=True) as lab:
        first, second = lab.on
        first.machine.sh("modprobe dm-zero && dmsetup create --noudevsync zero --table '0 32768 zero'")
        second.await_health(second.serve())
        first.machine.unload()
        unit = first._create(Unit, "iblock_0/disk0", "udev_path=/dev/dm-0", 0, None, "", {})
        disk = clients.tcm_loop(first, unit)
        io_cost(lab, disk, "read")
        stock = {direction: io_cost(lab, disk, direction) for direction in ("write", "read")}
        first.machine.load()
        first.await_health(unit)
        send(lab, [(disk, register(0xA)), (disk, pr_out(scsi.RESERVE, 0xA, type=WE_RO))])
        assert second.raw("b").do(scsi.write()) == scsi.CONFLICT
        # The DLM tidies up for a while after a change.
        time.sleep(45)
        frames = lab.cluster.hub.dlm_frames
        for direction, base in stock.items():
            compare(f"the holder's {direction}", io_cost(lab, disk, direction), base, "at most 1.02x")
        row("DLM messages during those 8,000", str(lab.cluster.hub.dlm_frames - frames), 0, "none")


def floor_time(lab: ClusterLab) -> float:
    return statistics.mean(int(server.read(f"{BROADCAST}/mean_ns")) +
                           int(server.sh(f"stopwatch flush {STATE_DISK} 50"))
                           for server in lab.cluster.servers) / 1000


def lone_times(lab: ClusterLab, disks: list[Disk]) -> tuple[float, float]:
    """In microseconds: a change after a pause, and the floor when its broadcast comes after one too."""
    def pair(number: int) -> tuple[int, int]:
        each = lab.on[number % 3]
        time.sleep(0.5)
        change = send(each, [(disks[number % 3], register(0xC + number))])[0]
        flush = int(each.machine.sh(f"stopwatch flush {STATE_DISK} 50"))
        time.sleep(0.5)
        return change, int(each.machine.read(f"{BROADCAST}/mean_ns")) + flush

    lab.each(lambda each: each.machine.write(f"{BROADCAST}/rounds", 1))
    changes, floors = zip(*map(pair, range(15)))
    return statistics.median(changes) / 1000, statistics.median(floors) / 1000


def measure_changes(kernel: str) -> None:
    print("Microseconds on three servers")
    with servers(kernel, 3) as lab:
        disks, large = share(lab, 0), share(lab, 1)
        lab.each(lambda each: each.machine.sh("insmod /payload/broadcast.ko"))
        fill(lab, large[0], 1, LARGE)
        rounds = [(change_time(lab, disks), change_time(lab, large), floor_time(lab))
                  for _ in range(ROUNDS)]
        compare("key change at 65,536, against 1", *middle((many, one) for one, many, _ in rounds),
                "at most 1.2x")
        many, floor = middle((many, floor) for _, many, floor in rounds)
        compare("key change at 65,536, against its floor", many, floor, "at most 1.5x")
        ratios = [many / floor for _, many, floor in rounds]
        row("the same in its best and worst rounds", f"{min(ratios):.2f}x and {max(ratios):.2f}x")
        lone, lone_floor = lone_times(lab, disks)
        compare("a lone change, servers in turn, against the floor", lone, floor, "at most 1.3x")
        compare("the same against the floor after a pause", lone, lone_floor)

        def compare_time(disk: Disk) -> float:
            same = scsi.compare_and_write(0, scsi.block(0), scsi.block(0))
            return statistics.median(send(lab, [(disk, same)] * 100)) / 1000

        shared = compare_time(disks[0])
        lab.on[0].clear()
        alone = clients.tcm_loop(lab.on[0], lab.on[0].backstore(serial=""))
        compare("COMPARE AND WRITE, against an unshared unit", shared, compare_time(alone))


def measure_recovery(kernel: str) -> None:
    print("Microseconds while one of three servers dies and is fenced")
    with servers(kernel, 3) as lab:
        disk, cluster = share(lab)[0], lab.cluster
        lab.on[1].export(Unit(lab.on[1].machine, "iblock_0/disk0", "", ""))
        port = lab.on[1].raw("b")
        wait_for(lambda: port.register(0xB) == GOOD, "the port")

        @contextlib.contextmanager
        def reading(slowest: list[float]) -> Iterator[None]:
            reader = lab.machine.start("run", f"rm -f /tmp/stop; stopwatch worst {disk.device} /tmp/stop")
            time.sleep(1)
            yield
            lab.machine.write("/tmp/stop", "")
            slowest.append(int(reader.result(LONG)[1]) / 1000)

        slowest: list[float] = []
        with reading(slowest):
            time.sleep(15)
        with reading(slowest), lab.traffic(port, register(0xB), 1) as codes:
            died = time.monotonic()
            cluster.servers[2].cut_power()
            wait_for(lambda: cluster.fenced, "the fence")
            fenced, before = time.monotonic(), len(codes)
            wait_for(lambda: GOOD in codes[before:], "a change")
            served = time.monotonic()
        compare("a survivor's slowest read, against the outage", slowest[1], (served - died) * 1e6,
                "no stall")
        compare("the same against its slowest in 15 quiet seconds", slowest[1], slowest[0])
        row("from the fence to a reservation command's GOOD", f"{(served - fenced) * 1e6:,.0f}")


def measure_size(kernel: str) -> None:
    print("Microseconds as the cluster grows")
    with servers(kernel, 5) as five:
        disks = share(five)
        with servers(kernel, 2) as two:
            compare("key change on five servers, against two", *change_times(five, disks, two, share(two)))


def add_units(lab: ServerLab) -> float:
    """Returns the seconds from the first export until all are well. Without the module, it only exports."""
    names = [lab._create(Unit, f"fileio_0/unit{index}",
                         f"fd_dev_name=/tmp/unit{index},fd_dev_size=1048576,fd_async_io=1",
                         index, None, "", {}).name
             for index in range(1, UNITS)]
    tpg = lab.machine.call("make_iscsi_tpg", TARGET, lab.machine.node, lab.machine.node, [])
    ours, start = lab.ours, time.monotonic()
    lab.machine.call("map_luns", tpg, names, patience=LONG)
    if ours:
        wait_for(lambda: lab.machine.sh(ALL_HEALTH, patience=LONG).split() == ["ok"] * UNITS,
                 "the units", LONG)
    return time.monotonic() - start


def delete_units(lab: ServerLab) -> float:
    """Returns the seconds until all backstores have gone, and the server has left the lockspace."""
    start = time.monotonic()
    lab.machine.call("clear_lio", patience=LONG)
    wait_for(lambda: "lio_pr" not in lab.machine.sh("dlm_tool ls"), "the lockspace to be left", LONG)
    return time.monotonic() - start


def measure_units(kernel: str) -> None:
    print("Microseconds with many units on three servers")
    with servers(kernel, 3) as lab:
        disks = share(lab)
        lab.each(add_units)
        with servers(kernel, 3) as bare:
            compare("key change with 1,000 units shared, against one",
                    *change_times(lab, disks, bare, share(bare)), "at most 1.2x")


def come_and_go(lab: ServerLab, what: str) -> tuple[float, float]:
    """The milliseconds to export and join the units, and to delete them."""
    times = 1000 * add_units(lab), 1000 * delete_units(lab)
    row(f"{what}: exporting, and deleting", "{:,.0f} and {:,.0f}".format(*times))
    return times


def measure_joining(kernel: str) -> None:
    print("Milliseconds for a third server and 1,000 units")
    with servers(kernel, 3) as lab:
        share(lab)
        row("the other two create them at once, on the device",
            f"{1000 * max(lab.cluster.each(add_units, lab.on[:2])):,.0f}")
        device = come_and_go(lab.on[2], "a state device")
        lab.on[2].machine.unload()
        come_and_go(lab.on[2], "stock LIO")
    with servers(kernel, 3, state="gfs2") as lab:
        share(lab)
        # In turn. At once, they can queue for the state directory until the kernel reports hung tasks.
        for each in lab.on[:2]:
            add_units(each)
        gfs2 = come_and_go(lab.on[2], "GFS2")
    for measure, ours, base in zip(("exporting and joining", "deleting"), device, gfs2):
        compare(f"{measure}, a state device against GFS2", ours, base, "at most 0.33x")


PARTS = {"cluster-io": measure_io, "cluster-changes": measure_changes, "cluster-recovery": measure_recovery,
         "cluster-size": measure_size, "cluster-units": measure_units, "cluster-joining": measure_joining}
