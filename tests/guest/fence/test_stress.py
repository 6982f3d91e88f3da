# SPDX-License-Identifier: GPL-2.0-only
"""Hosts write stamped blocks at depth while they are fenced. The checker trusts only the disk."""
import concurrent.futures
import random
import struct
import time

import pytest

from harness import scsi
from harness.machine import PATIENCE
from harness.scsi import BLOCK, GOOD, PREEMPT_ABORT, WE_RO

HOSTS, DEPTH = "bcd", 6


def stamped(number):
    return struct.pack(">Q", number) * (BLOCK // 8)


class Writer:
    """Keeps one write in flight on each block of its own, with a rising stamp."""

    def __init__(self, lab, host, seed):
        self.lab, self.host, self.random = lab, host, random.Random(seed)
        self.first, self.key = HOSTS.index(host) * DEPTH, ord(host)
        self.sent, self.acknowledged = [0] * DEPTH, [0] * DEPTH
        self.session = lab.raw(host)

    def resume(self):
        self.session.attentions()
        assert self.session.register(self.key) == GOOD
        self.stopping = False
        self.work = concurrent.futures.ThreadPoolExecutor(1).submit(self.write_on)

    def write_on(self):
        flying = {}
        while flying or not self.stopping:
            for slot in set(range(DEPTH)) - set(flying.values()) if not self.stopping else ():
                self.sent[slot] += 1
                command = scsi.write(self.first + slot, stamped(self.sent[slot]))
                task = self.session.submit(command, withhold=self.random.random() < 0.2)
                flying[task] = slot
                if task.withhold:
                    time.sleep(self.random.random() * 0.02)
                    task.send_data()
            done = concurrent.futures.wait(flying, PATIENCE, "FIRST_COMPLETED").done
            assert done or not flying
            for task in done:
                slot = flying.pop(task)
                if task.code() == GOOD:
                    self.acknowledged[slot] = self.sent[slot]
                else:
                    time.sleep(0.005)

    def pause(self):
        self.stopping = True
        self.work.result(PATIENCE)

    def log_in_again(self, cleanly):
        self.session.logout() if cleanly else self.session.drop()
        self.session = self.lab.raw(self.host, isid=self.random.randrange(1, 4))


def stamps(unit, writer):
    data = unit.medium(writer.first, DEPTH)
    return [struct.unpack_from(">Q", data, slot * BLOCK)[0] for slot in range(DEPTH)]


@pytest.mark.stock_is_wrong
def test_no_block_changes_after_its_fence_and_no_acknowledged_write_is_lost(lab, pytestconfig):
    seed, fences = pytestconfig.option.seed, pytestconfig.option.fences
    chance = random.Random(seed)
    unit = lab.export(lab.slow_backstore(read_ms=0, write_ms=150), acls="a" + HOSTS)
    fencer = lab.raw("a")
    fencer.hold(0xA, WE_RO)
    writers = [Writer(lab, host, f"{seed}{host}") for host in HOSTS]
    for writer in writers:
        writer.resume()

    late = 0
    for _ in range(fences):
        time.sleep(chance.random() * 0.1)
        victim, event = chance.choice(writers), chance.choice(["", "", "logout", "drop", "reset"])
        if event == "reset":
            assert fencer.reset_lun().result(PATIENCE) == 0
        assert fencer.out(PREEMPT_ABORT, victim.key, WE_RO) == GOOD
        at_the_fence = stamps(unit, victim)
        victim.pause()
        after = stamps(unit, victim)
        late += after != at_the_fence
        assert all(low <= found <= high
                   for low, found, high in zip(victim.acknowledged, after, victim.sent))
        if late and lab.expects_stock:
            break
        if event in ("logout", "drop"):
            victim.log_in_again(event == "logout")
        victim.resume()

    for writer in writers:
        writer.pause()
        assert all(found >= low for found, low in zip(stamps(unit, writer), writer.acknowledged))
    assert lab.expects_stock or all(sum(writer.acknowledged) for writer in writers)
    lab.expect("writes landed late" if late else "none did", "none did", stock="writes landed late")
