# SPDX-License-Identifier: GPL-2.0-only
"""How long a fence takes while its victim floods the unit, and across many units at once."""
import concurrent.futures
import itertools
import random
import statistics
import threading
import time

from harness import iscsi, scsi
from harness.lab import STATE_ROOT, Lab
from harness.scsi import APTPL, GOOD, PREEMPT_ABORT, RELEASE, RESERVE, WE, WE_RO, Command, pr_out
from measuring import LONG, compare, guest, register, row

SESSIONS, DEPTH, ROUNDS = 4, 60, 9
FLOODS = {
    "RESERVE and RELEASE": [pr_out(RESERVE, 0xB, type=WE), pr_out(RELEASE, 0xB, type=WE)],
    "fences of its own": [pr_out(RESERVE, 0xB, type=WE), pr_out(PREEMPT_ABORT, 0xB, 0xB, WE_RO),
                          pr_out(PREEMPT_ABORT, 0xB, 0xB, WE), pr_out(RELEASE, 0xB, type=WE)],
    "APTPL off and on, each a new file": [register(0xB), register(0xB, APTPL)]}


def time_fence(a: iscsi.Raw, victims: list[iscsi.Raw], flood: list[Command], pause: float) -> float:
    for port in a, *victims:
        port.attentions()
        assert port.register(port.key, APTPL) == GOOD
    tasks = [port.submit(command) for port in victims
             for command in itertools.islice(itertools.cycle(flood), DEPTH)]
    for port in victims:
        port.ping()
    time.sleep(pause)
    a.attentions()
    start = time.monotonic()
    while (code := a.out(PREEMPT_ABORT, 0xB, WE)) != GOOD:
        assert code == scsi.RELEASED
    seconds = time.monotonic() - start
    concurrent.futures.wait(tasks)
    assert a.out(RELEASE, type=WE) == GOOD
    return seconds


def measure_floods(kernel: str) -> None:
    print(f"Milliseconds for a fence whose victim has {SESSIONS * DEPTH} commands queued, against a quiet "
          "one; the state's disk takes 20 ms")
    chance = random.Random(1)
    with guest(kernel, counting=False) as lab:
        lab.load()
        remap = lab.state_disk()
        lab.serve(acls="ab")
        a, victims = lab.raw("a"), [lab.raw("b", isid) for isid in range(1, SESSIONS + 1)]
        for port, key in (a, 0xA), *((victim, 0xB) for victim in victims):
            port.key = key
        remap("delay {} 0 20")
        times = {name: [1000 * time_fence(a, victims, flood, chance.uniform(0.2, 0.5)) for _ in range(ROUNDS)]
                 for name, flood in ({"quiet": []} | FLOODS).items()}
    quiet = statistics.median(times.pop("quiet"))
    for name, each in times.items():
        compare(f"{name}: median", statistics.median(each), quiet, "at most 3x")
        compare(f"{name}: slowest", max(each), quiet)


def fence_everywhere(lab: Lab, ports: list[iscsi.Raw], luns: int) -> tuple[float, int]:
    """Each port has that many LUNs. Returns the seconds and the flushes."""
    def on_each_lun(port: iscsi.Raw, command: Command) -> None:
        window, tasks = threading.Semaphore(DEPTH), []
        for lun in range(luns):
            window.acquire()
            tasks.append(port.submit(command, lun))
            tasks[-1].add_done_callback(lambda _: window.release())
        assert {task.result(LONG).code for task in tasks} == {GOOD}

    def on_all(command: Command) -> None:
        with concurrent.futures.ThreadPoolExecutor(len(ports)) as pool:
            list(pool.map(on_each_lun, ports, [command] * len(ports)))

    on_all(register(0, APTPL))
    on_all(register(0xB, APTPL, [scsi.sas_id(0xB)]))
    on_all(register(0xA, APTPL))
    lab.machine.sh("sync", patience=LONG)
    before, start = lab.flushes(), time.monotonic()
    on_all(pr_out(PREEMPT_ABORT, 0xA, 0xB))
    return time.monotonic() - start, lab.flushes() - before


def measure_many(kernel: str) -> None:
    print("Fencing one host from many persistent units at once, on ext4")
    with guest(kernel, counting=False, disk_size=256 << 20) as lab:
        lab.load()
        lab.mount_disk(STATE_ROOT)
        ports = []
        for index in range(4):
            units = [lab.backstore(number, serial=f"many-{number}", kind="nullio")
                     for number in range(250 * index, 250 * (index + 1))]
            tpg = lab.machine.call("make_iscsi_tpg", f"iqn.2026-01.lio.test:many{index}", 1, index + 1, [])
            for lun, unit in enumerate(units):
                lab.machine.call("map_lun", tpg, lun, unit.name)
            ports.append(iscsi.Raw(lab.machine.ports[0], f"iqn.2026-01.lio.test:many{index}",
                                   "iqn.2026-01.lio.test:a", "800000000001"))
            for lun in range(250):
                ports[-1].attentions(lun)
        few, many = (fence_everywhere(lab, ports, luns) for luns in (25, 250))
        for port in ports:
            port.drop()
    compare("milliseconds for 1,000 units, against 100", 1000 * many[0], 1000 * few[0], "about 10x")
    row("flushes for 1,000 units, and for 100", f"{many[1]:,}, {few[1]:,}")


PARTS = {"floods": measure_floods, "many-fences": measure_many}
