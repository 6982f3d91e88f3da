# SPDX-License-Identifier: GPL-2.0-only
"""Killing QEMU is a power cut."""
import random
import threading

import pytest

from harness import scsi
from harness.lab import SERIAL, STATE_ROOT, Lab
from harness.machine import Machine, wait_for
from harness.scsi import APTPL, BECOMING_READY, CONFLICT, GOOD, WE_RO, pr_out, write


class Changes:
    """A stream of changes from one port, and the table that each leaves."""

    def __init__(self, chance):
        self.chance, self.next_key = chance, 1
        self.own, self.others, self.type = 0, {}, 0

    def table(self):
        keys = [key for key, count in self.others.items() for _ in range(count)]
        return sorted(keys + [self.own] * bool(self.own)), self.type

    def next(self):
        self.next_key += 1
        key, old = self.next_key, self.own
        if not old:
            # Long lists make the log outgrow the table, so that compaction is frequent.
            self.own, self.others[key] = key, self.chance.randrange(1, 200)
            ids = [scsi.sas_id(key << 16 | number) for number in range(self.others[key])]
            return pr_out(scsi.REGISTER, 0, key, flags=APTPL, ids=ids)
        if old in self.others or self.chance.random() < 0.2:
            self.own = key
            return pr_out(scsi.REGISTER, old, key, flags=APTPL)
        if len(self.others) > 1:
            victim = self.chance.choice(sorted(self.others))
            del self.others[victim]
            return pr_out(scsi.PREEMPT, old, victim)
        if self.chance.random() < 0.5:
            self.type = 0 if self.type else WE_RO
            return pr_out(scsi.RESERVE if self.type else scsi.RELEASE, old, type=WE_RO)
        self.own = self.type = 0
        return pr_out(scsi.REGISTER, old, 0, flags=APTPL)

    def state(self):
        return self.own, dict(self.others), self.type


@pytest.mark.every_kernel
def test_after_a_power_cut_the_table_is_the_acknowledged_one_or_the_next(lab, pytestconfig):
    seed = pytestconfig.option.seed
    moments, changes = random.Random(seed), Changes(random.Random(seed))
    lab.mount_disk(STATE_ROOT, fresh=True)
    lab.serve()
    a = lab.raw("a")
    acknowledged = in_flight = in_compaction = 0
    for _ in range(pytestconfig.option.cuts):
        cut, left = threading.Timer(moments.random() * 0.3, lab.machine.cut_power), 10
        try:
            while True:
                before, table_before = changes.state(), changes.table()
                assert a.do(changes.next()) == GOOD
                acknowledged, left = acknowledged + 1, left - 1
                if not left:
                    cut.start()
        except ConnectionError:
            cut.join()
        lab.reboot()
        lab.mount_disk(STATE_ROOT)
        in_compaction += "state.new" in lab.machine.call("entries", f"{STATE_ROOT}/{SERIAL}")
        lab.serve()
        a = lab.raw("a")
        found = sorted(a.keys()), (a.reservation() or (0, 0))[1]
        assert found in (table_before, changes.table())
        if found == table_before:
            changes.own, changes.others, changes.type = before
        else:
            in_flight += 1
    print(f"{pytestconfig.option.cuts} cuts, {acknowledged} acknowledged changes, none lost; "
          f"{in_flight} kept the change in flight; {in_compaction} left a compaction's new file")


def test_a_fenced_host_is_still_fenced_after_failover(lab):
    link = f"mkdir -p {STATE_ROOT} && ln -s /srv/shared/lio-pr {STATE_ROOT}/{SERIAL}"
    lab.mount_disk("/srv/shared", fresh=True)
    lab.machine.sh(f"mkdir /srv/shared/lio-pr && {link}")
    lab.serve()["identity"] = "host"
    a, b = lab.logins("ab")
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), a.out(scsi.PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD, GOOD]

    with Machine(lab.machine.kernel, lab.machine.disks) as machine:
        second = Lab(machine)
        machine.sh(link)
        second.serve()
        a, b = second.logins("ab", isid=7)
        assert b.do(write()) == BECOMING_READY
        lab.machine.cut_power()
        second.mount_disk("/srv/shared")
        wait_for(lambda: a.do(write()) == GOOD, "the second server")
        assert [b.do(write()), a.register(0xC, APTPL)] == [CONFLICT, GOOD]
        second.clear()
        machine.sh("umount /srv/shared")
    lab.reboot()
