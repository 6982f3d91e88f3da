# SPDX-License-Identifier: GPL-2.0-only
"""The checker's record of one guarded unit: who is fenced, and what has been acknowledged.

Each host writes only its own blocks, and each write has a stamp of its own. Block 0 is for the
COMPARE AND WRITEs of all hosts, and block 1 is the source of copies.
"""
import itertools
import struct
import threading
import time

from ..scsi import BLOCK
from .storm import Violation

HOSTS, REGION = (1, 2, 3, 4), 48
CONTESTED, SOURCE = 0, 1
FIRST_KEY = 1 << 32
FENCED, JOINING, MEMBER, FENCING = "fenced", "joining", "member", "being fenced"
stamps = itertools.count(1)


def stamped(stamp):
    return struct.pack(">Q", stamp) * (BLOCK // 8)


class Standing:
    """A host's, until it changes. A fence that gets no GOOD leaves a member, whatever it has done."""

    def __init__(self, kind, blocks=None):
        self.kind, self.blocks, self.since = kind, blocks, time.monotonic()


class Ledger:
    def __init__(self, unit):
        self.unit, self.lock = unit, threading.RLock()
        self.standing = {host: Standing(FENCED) for host in HOSTS}
        # The holder's key only rises. The table must have one between these two.
        self.acknowledged_key = self.sent_key = FIRST_KEY

    def new_disk(self):
        """Before the unit is exported. A power cut loses the data, and the hosts' commands."""
        self.unit.machine.call("write_at", self.unit.file, SOURCE * BLOCK, stamped(next(stamps)))
        self.dead, self.replaced, self.contested = {}, set(), 0
        for host, standing in self.standing.items():
            fenced = standing.kind == FENCED
            self.standing[host] = Standing(FENCED, self.blocks(host)) if fenced else Standing(MEMBER)

    def fail(self, what):
        raise Violation(f"{self.unit.name}: {what}")

    def stamps_at(self, lba, count):
        data = self.unit.medium(lba, count)
        return {lba + index: struct.unpack_from(">Q", data, index * BLOCK)[0] for index in range(count)}

    def blocks(self, host):
        """Reads a host's stamps from behind LIO's back. None may be of a write that was refused or ended."""
        found = self.stamps_at(host * REGION, REGION)
        for write in found.items():
            if write in self.dead:
                self.fail(f"a write landed after {self.dead[write]} (block and stamp {write})")
        return found

    def refused(self, write, code):
        self.dead[write] = f"it was refused with {code}"

    def ended(self, host, writes, how):
        """Task management has answered for them, so those that have not landed never may."""
        landed = self.blocks(host).items()
        self.dead.update({write: f"{how} was answered" for write in writes if write not in landed})

    def won(self, old, new):
        """A COMPARE AND WRITE of the contested block got GOOD."""
        with self.lock:
            if old in self.replaced:
                self.fail(f"two COMPARE AND WRITEs have both replaced stamp {old}")
            self.replaced.add(old)
            self.contested = new

    def wrote(self, host, standing):
        """A write that was sent in that standing got GOOD."""
        if standing.kind == FENCED and self.standing[host] is standing:
            self.fail(f"a write of fenced host {host} got GOOD")

    def audit(self, host):
        standing = self.standing[host]
        blocks = self.blocks(host)
        if standing.kind == FENCED and self.standing[host] is standing and blocks != standing.blocks:
            changed = dict(blocks.items() - standing.blocks.items())
            self.fail(f"fenced host {host} has changed blocks to these stamps: {changed}")

    def change(self, host, old_kinds, kind):
        """Returns false if the host is in none of the old standings."""
        with self.lock:
            if self.standing[host].kind not in old_kinds:
                return False
            self.standing[host] = Standing(kind)
            return True

    def fenced(self, host):
        self.standing[host] = Standing(FENCED, self.blocks(host))

    def judge_reservation(self, key):
        """That of READ RESERVATION, or None."""
        if key is None or not self.acknowledged_key <= key <= self.sent_key:
            self.fail(f"an acknowledged change is lost: the key is {key}, not {self.acknowledged_key}")

    def judge_keys(self, keys, standing_before):
        for host, standing in standing_before.items():
            if host in keys and standing.kind == FENCED and self.standing[host] is standing:
                self.fail(f"an acknowledged change is lost: fenced host {host} is registered")
