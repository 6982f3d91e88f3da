# SPDX-License-Identifier: GPL-2.0-only
"""evict_detached. A deletion that must be ignored comes before one that must not, which is awaited."""
import pytest

from harness.lab import TARGET, iqn
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, REGISTER, WE, WE_RO, pr_out, write


def evicted(unit, count):
    wait_for(lambda: unit["registrations"] == str(count), "the eviction", 30)


def own_targets(lab, count):
    """Units with which host a is registered, each in a TPG of its own. The tags begin at 2."""
    units, tpgs = [lab.backstore(index) for index in range(count)], []
    lab.export(*units)
    a = lab.raw("a")
    for lun, unit in enumerate(units):
        assert a.do(pr_out(REGISTER, 0, 0xA, flags=APTPL), lun=lun) == GOOD
        tpgs.append(lab.machine.call("make_iscsi_tpg", TARGET, lun + 2, lun + 2, [iqn("a"), iqn("b")]))
        lab.machine.call("map_lun", tpgs[-1], 0, unit.name)
    lab.drop_sessions()
    lab.machine.call("remove_tpg", lab.tpgs[0])
    for unit in units * 2:
        unit.settle()
    return units, tpgs


@pytest.mark.every_kernel
def test_only_the_deletion_of_a_hosts_last_acl_evicts_it(lab):
    unit = lab.serve(ports=2, acls="abcde")
    lab.raw("a").hold(0xA, WE_RO, APTPL)
    assert [lab.raw(host).register(int(host, 16), APTPL) for host in "bcd"] == [GOOD] * 3
    e = lab.raw("e")
    for tpg in lab.tpgs:
        lab.machine.call("remove_acl", tpg, iqn("d"))
    assert unit["evict_detached"] == "0"
    lab.machine.sh("lio-pr set disk0 evict_detached=yes")
    lab.machine.call("remove_acl", lab.tpgs[0], iqn("a"))
    for tpg in lab.tpgs:
        lab.machine.call("remove_acl", tpg, iqn("b"))
    evicted(unit, 3)
    assert [e.keys(), e.do(write())] == [[0xA, 0xC, 0xD], CONFLICT]
    assert "ended the reservation" not in "".join(lab.log())
    lab.machine.call("remove_acl", lab.tpgs[1], iqn("a"))
    evicted(unit, 2)
    assert [e.keys(), e.do(write())] == [[0xC, 0xD], GOOD]
    assert "fileio/disk0: that has ended the reservation, so every host may write" in lab.log()
    assert lab.restart()["registrations"] == "2"


def test_a_host_stays_while_another_of_its_group_has_an_acl(lab):
    lab.set_defaults("evict_detached = yes\nidentity = application\n")
    unit = lab.serve(acls="abc")
    lab.machine.sh(f"lio-pr set disk0 group.db={iqn('a')},{iqn('b')}")
    lab.raw("a").hold(0xA, WE, APTPL)
    assert lab.raw("c").register(0xC, APTPL) == GOOD
    for host in "ac":
        lab.machine.call("remove_acl", lab.tpgs[0], iqn(host))
    evicted(unit, 1)
    assert lab.raw("b").keys() == [0xA]
    lab.machine.call("remove_acl", lab.tpgs[0], iqn("b"))
    evicted(unit, 0)


def test_no_way_of_tearing_a_target_down_evicts(lab):
    lab.set_defaults("evict_detached = yes\n")
    (slowly, agents, deleted, detached), (disabled, unmapped, _, _) = own_targets(lab, 4)
    # As TPG.delete() of rtslib, held up before it comes to the LUNs; and as iSCSILogicalUnit's stop.
    lab.machine.write(f"{disabled}/enable", 0)
    lab.machine.call("remove_acl", disabled, iqn("a"))
    lab.machine.call("unmap_lun", unmapped, 0)
    lab.machine.call("remove_acl", unmapped, iqn("a"))
    lab.targetcli(f"/iscsi/{TARGET} delete 4", f"/iscsi/{TARGET}/tpg5/acls delete {iqn('a')}")
    evicted(detached, 0)
    assert [unit["registrations"] for unit in (slowly, agents, deleted)] == ["1"] * 3

    lab.clear()
    lab.serve(acls="a")
    lab.targetcli("clearconfig confirm=true")
    assert [lab.backstore(index)["registrations"] for index in range(4)] == ["1", "1", "1", "0"]


def test_a_host_stays_while_a_tpg_lets_anyone_in(lab):
    lab.set_defaults("evict_detached = yes\n")
    closed, opened = lab.backstore(0), lab.backstore(1)
    lab.export(closed, opened, acls=["a", "b", *(f"host{number}" for number in range(20))])
    lab.machine.call("map_lun", lab.machine.call("make_iscsi_tpg", TARGET, 2, 2, []), 0, opened.name)
    assert {port.register(0xA, lun=lun) for port in map(lab.raw, "ab") for lun in (0, 1)} == {GOOD}
    for unit in [closed, opened] * 2:
        unit.settle()
    for host, left in ("a", 1), ("b", 0):
        lab.machine.call("remove_acl", lab.tpgs[0], iqn(host))
        evicted(closed, left)
    assert opened["registrations"] == "2"
