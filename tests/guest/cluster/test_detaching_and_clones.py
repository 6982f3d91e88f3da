# SPDX-License-Identifier: GPL-2.0-only
"""What one server's backstores and ACLs mean for a unit that others share."""
import pytest

from harness.lab import SERIAL, STATE_ROOT, iqn
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, NOT_READY, WE, WE_RO, write

pytestmark = pytest.mark.cluster


def test_a_hosts_last_acl_is_the_last_on_all_servers_including_one_that_is_down(lab):
    lab.each(lambda each: each.set_defaults("evict_detached = yes\n"))
    unit = lab.serve(acls="abcd")
    lab.raw("a").hold(0xA, WE_RO)
    assert [lab.raw("b").register(0xB), lab.raw("c").register(0xC)] == [GOOD, GOOD]
    d = lab.on[0].raw("d")
    for each in lab.on:
        for host in "b" if each is lab.on[2] else "ab":
            each.machine.call("remove_acl", each.tpgs[0], iqn(host))
    wait_for(lambda: unit["registrations"] == "2", "the eviction", 30)
    assert [d.keys(), d.do(write())] == [[0xA, 0xC], CONFLICT]

    lab.on[2].clear()
    for each in lab.on[:2]:
        each.machine.call("remove_acl", each.tpgs[0], iqn("c"))
    wait_for(lambda: any("stays registered" in line for line in lab.on[1].log()), "the warning", 30)
    assert d.keys() == [0xA, 0xC]


def test_a_clone_that_is_restored_first_does_not_join_the_unit(lab):
    lab.serve()
    lab.raw("a").hold(0xA, WE)
    second = lab.on[1]
    second.later(f"rm -r {STATE_ROOT}/.owners-*")
    second.backstore(1, serial=SERIAL)
    wait_for(lambda: not second.machine.run(f"grep -r ^clone {STATE_ROOT}").returncode, "the record", 30)
    second.clear()
    second.export(second.backstore(1, serial=SERIAL))
    b = second.raw("b")
    assert b.do(write()) == NOT_READY
    original = second.backstore()
    second.machine.call("map_lun", second.tpgs[0], 1, original.name)
    second.await_health(original)
    assert [b.do(write(), lun=1), b.do(write())] == [CONFLICT, NOT_READY]
