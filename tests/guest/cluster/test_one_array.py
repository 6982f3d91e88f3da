# SPDX-License-Identifier: GPL-2.0-only
"""With ports=cluster, three servers look like one array. Hosts a, b and c are each on one of their own."""
import errno
import struct

import pytest

from harness import builds, scsi
from harness.fencing import Cluster, still_waiting
from harness.lab import LIO, SIZE, in_the_end
from harness.lab import SLOW_BLOCKS as FAST
from harness.machine import wait_for
from harness.scsi import (ACCESS_CHANGED, ALL_TG_PT, BAD_CDB, CAPACITY_CHANGED, CONFLICT, GOOD, IN_STANDBY,
                          INQUIRY_CHANGED, NOT_READY, WE, plain, read, write)

pytestmark = pytest.mark.cluster

OPTIMIZED, NON_OPTIMIZED, STANDBY, UNAVAILABLE = range(4)
REPORT_GROUPS = plain("a30a00000000000004000000", 1024)
SET_GROUPS = scsi.Command(bytes.fromhex("a40a00000000000000080000"), bytes.fromhex("0000000002000001"))


def export_in_turn(labs, **options):
    """As targetcli does it: LIO gives each server's port the number 1."""
    return [each.await_health(each.serve(rtpi=1, **options)) for each in labs]


def groups(port):
    """The state and the ports of each group."""
    data, found = port.fetch(REPORT_GROUPS)[4:], {}
    while data:
        state, group, count = struct.unpack_from(">BxH3xB", data)
        found[group] = state, struct.unpack_from(f">{count}I", data, 8)
        data = data[8 + 4 * count:]
    return found


def states(port):
    return [state for state, _ in groups(port).values()]


def place(port):
    """The port's relative identifier and its group, from the Device Identification page."""
    data, found = port.fetch(plain("120183040000", 1024))[4:], {}
    while data:
        found.setdefault(data[1] & 0x3F, []).append(int.from_bytes(data[4:4 + data[3]], "big"))
        data = data[4 + data[3]:]
    (number,), (group,) = found[0x14], found[0x15]
    return number, group


def news(port):
    """Its pending unit attentions, but for LIO's own."""
    codes = []
    while (code := port.transact(scsi.READ_CAPACITY_16, 0).code).startswith("06/"):
        codes.append(code)
    return [code for code in codes if code not in ("06/29/00", "06/3F/0E")]


def blocks(port):
    return int.from_bytes(port.fetch(scsi.READ_CAPACITY_16)[:8], "big") + 1


def refusal(unit, attribute, value):
    with pytest.raises(OSError) as raised:
        unit[attribute] = value
    return raised.value.errno


@pytest.mark.parametrize("kind", ["block", "user"])
def test_every_server_reports_the_same_ports_and_groups(lab, kind):
    export_in_turn(lab.on, kind=kind)
    ports = a, b, c = [each.raw(host) for each, host in zip(lab.on, "abc")]
    assert {port.fetch(REPORT_GROUPS).hex() for port in ports} == {
        "00000024" + "".join(f"000f000{n}000000010000000{n}" for n in (1, 2, 3))}
    assert b.fetch(plain("a32a000000000000000a0000", 10)).hex() == "0000002810000000000f"
    assert [place(port) for port in ports] == [(1, 1), (2, 2), (3, 3)]
    assert len({port.designator() for port in ports}) == 1
    assert {(data[5] & 0x30, data[6] & 0x10) for data in (port.fetch(scsi.INQUIRY) for port in ports)} == {
        (0x10, 0x10)}
    assert [c.do(SET_GROUPS), states(a)] == [BAD_CDB, [OPTIMIZED] * 3]
    # Before 6.2 LIO has no REPORT SUPPORTED OPERATION CODES, and tcmu-runner never has.
    if (listed := c.send(plain("a30c00000000000010000000", 4096))).code == GOOD:
        commands = {(listed.data[at], listed.data[at + 3]) for at in range(4, len(listed.data), 8)}
        assert (0xA4, 0x0A) not in commands and {(0xA3, 0x0A), (0x5F, 0x08)} <= commands
        assert c.fetch(plain("a30c02a4000a000000200000", 32))[1] & 7 == 1
    a.hold(0xA, WE, ALL_TG_PT)
    assert sorted(each.rtpi for each in c.full_status()) == [1, 2, 3]
    assert [a.do(scsi.move(0xA, 0xB, 2, b.transport_id)), b.do(write()), a.do(write())] == [
        GOOD, GOOD, CONFLICT]


def test_numbers_outlast_a_restart_in_another_order_and_end_with_forget(lab):
    first, second, third = lab.on
    export_in_turn(lab.on)
    lab.clear()
    export_in_turn([third])
    c = third.raw("c")
    assert [place(c), news(c), groups(c)] == [
        (3, 3), [], {1: (UNAVAILABLE, (1,)), 2: (UNAVAILABLE, (2,)), 3: (OPTIMIZED, (3,))}]
    unit, = export_in_turn([first])
    assert wait_for(lambda: news(c), "the news of gw1") == [ACCESS_CHANGED]
    assert states(c) == states(first.raw("a")) == [OPTIMIZED, UNAVAILABLE, OPTIMIZED]
    assert [refusal(unit, "forget_server", name) for name in ("gw3", "gw4", "4")] == [
        errno.EBUSY, errno.ENOENT, errno.ENOENT]
    unit["forget_server"] = "GW2"
    assert [news(c), list(groups(c))] == [[ACCESS_CHANGED], [1, 3]]
    assert [c.register(0xC, ALL_TG_PT), c.keys()] == [GOOD, [0xC] * 2]


def test_a_drained_server_is_in_standby_even_after_a_restart(lab):
    hosts, (_, second, _) = Cluster(lab), lab.on
    ports, (one, two, three) = (hosts.a, hosts.b, hosts.c), hosts.unit.on
    one["prefer"] = "gw2"
    assert [news(port) for port in ports] == [[ACCESS_CHANGED]] * 3
    assert [states(port) for port in ports] == [[NON_OPTIMIZED, OPTIMIZED, NON_OPTIMIZED]] * 3
    assert [three["prefer"], hosts.a.do(write(FAST))] == ["gw2", GOOD]

    running = hosts.in_backend(hosts.b, read(0))
    waiting = hosts.b.submit(write(FAST + 1), withhold=True)
    two["drained"] = 1
    assert [news(port) for port in ports] == [[ACCESS_CHANGED]] * 3
    waiting.send_data()
    assert [waiting.code(), hosts.unit.medium(FAST + 1)] == [IN_STANDBY, scsi.block(0)]
    assert [hosts.b.do(each) for each in (read(FAST), scsi.TEST_UNIT_READY, scsi.INQUIRY)] == [
        IN_STANDBY, IN_STANDBY, GOOD]
    assert [hosts.b.register(0xBB), sorted(hosts.b.keys())] == [GOOD, [0xA, 0xC, 0xBB]]
    assert still_waiting(running) and two["running"] == "1"
    two.let_go()
    assert running.code() == GOOD
    wait_for(lambda: two["running"] == "0", "the I/O to end")

    three["drained"] = 1
    assert refusal(one, "drained", 1) == errno.EBUSY
    second.clear()
    second.cleanup.close()
    wait_for(lambda: states(hosts.a) == [NON_OPTIMIZED, UNAVAILABLE, STANDBY], "gw2 to be missed")
    two = second.await_health(second.serve())
    b = second.raw("b")
    assert [b.do(write(FAST)), states(b)] == [IN_STANDBY, [NON_OPTIMIZED, STANDBY, STANDBY]]
    two["drained"], two["prefer"] = 0, "none"
    assert [b.do(write(FAST)), states(hosts.c)] == [GOOD, [OPTIMIZED, OPTIMIZED, STANDBY]]


def test_a_server_that_has_lost_the_state_is_unavailable_and_speaks_only_of_itself(lab):
    remap = lab.on[2].map_state()
    unit = lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    remap("error")
    try:
        unit["max_registrations"] = 9
        assert wait_for(lambda: news(a), "the news of gw3") == [ACCESS_CHANGED]
        assert [states(a), groups(c)] == [[OPTIMIZED, OPTIMIZED, UNAVAILABLE], {3: (UNAVAILABLE, (3,))}]
    finally:
        remap()
    lab.on[2].await_health(unit.on[2])
    assert [news(c), states(c)] == [[ACCESS_CHANGED], [OPTIMIZED] * 3]
    wait_for(lambda: states(a) == [OPTIMIZED] * 3, "gw3 to be back")


def test_hosts_see_the_smallest_size_and_are_told_when_it_grows(lab):
    small, large = SIZE // 1024, SIZE // 512
    disks, resizers = zip(*(each.resizable_disk(small) for each in lab.on))
    one, two = (export_in_turn([each], disk=disk)[0] for each, disk in zip(lab.on[:2], disks))
    a, b = lab.on[0].raw("a"), lab.on[1].raw("b")
    resizers[0](large)
    wait_for(lambda: f"blocks={large}" in two["array"], "gw2 to know of gw1's size")
    assert [news(a), blocks(a), a.do(read(small))] == [[], small, "05/21/00"]
    resizers[1](large)
    assert [wait_for(lambda: news(port), "the new size") for port in (a, b)] == [[CAPACITY_CHANGED]] * 2
    assert [blocks(a), blocks(b), b.do(read(small))] == [large, large, GOOD]

    three = lab.on[2].await_health(lab.on[2].serve(disk=disks[2]), "unavailable")
    c = lab.on[2].raw("c")
    assert [c.do(write()), three["cause"], blocks(a), states(a)] == [
        NOT_READY, "disk-smaller", large, [OPTIMIZED, OPTIMIZED, UNAVAILABLE]]
    resizers[2](large)
    lab.on[2].await_health(three)
    assert [c.do(write()), blocks(c)] == [GOOD, large]


def test_a_user_backstore_that_is_larger_shows_the_units_size(lab):
    first, second, _ = lab.on
    export_in_turn([first], disk=first.resizable_disk(4096)[0])
    export_in_turn([second], kind="user")
    b = second.raw("b")
    assert [blocks(b), b.fetch(plain("25000000000000000000", 8)).hex()] == [4096, "00000fff00000200"]


def test_a_server_whose_backstore_differs_is_not_ready(lab):
    first, second, _ = lab.on
    export_in_turn([first])
    for cause, path, value in (("other-block-size", "attrib/block_size", 4096),
                               ("other-identifiers", "wwn/product_id", "other"),
                               ("other-identifiers", "wwn/company_id", "0xabcdef")):
        unit = second.backstore()
        second.machine.write(f"{LIO}/core/{unit.name}/{path}", value)
        # It joins before it is exported, so the first command comes before the periodic scan.
        second.await_health(unit)
        second.export(unit)
        assert [in_the_end(lambda: second.raw("b").do(scsi.TEST_UNIT_READY)), unit["health"],
                unit["cause"]] == [NOT_READY, "unavailable", cause]
        second.clear()
    export_in_turn([second])
    assert second.raw("b").do(write()) == GOOD


def test_with_ports_lio_hosts_get_lios_answers(lab):
    lab.on[0].set_defaults("ports = LIO\n")
    one, two = export_in_turn(lab.on[:2])
    b = lab.on[1].raw("b")
    assert [two["ports"], place(b), groups(b), b.fetch(scsi.INQUIRY)[5] & 0x30] == [
        "lio", (1, 0), {0: (OPTIMIZED, (1,))}, 0x30]
    assert [refusal(two, "drained", 1), refusal(two, "prefer", "gw1"), refusal(two, "ports", "all")] == [
        errno.EOPNOTSUPP, errno.EOPNOTSUPP, errno.EINVAL]
    one["ports"] = "cluster"
    assert [news(b), place(b), two["ports"]] == [[INQUIRY_CHANGED, ACCESS_CHANGED], (2, 2), "cluster"]


@pytest.mark.kernels("6.12", "6.12", "6.12")
def test_the_ports_are_lios_for_as_long_as_a_server_has_release_0_3_0(lab):
    first, second, _ = lab.on
    second.machine.receive_modules(builds.released(lab.machine.kernel, builds.BEFORE_THE_ARRAY), "/tmp")
    second.reload(directory="/tmp")
    export_in_turn([first])
    a = first.raw("a")
    a.hold(0xA, WE)
    assert place(a) == (1, 1)
    export_in_turn([second])
    assert wait_for(lambda: news(a), "gw1 to notice gw2") == [INQUIRY_CHANGED, ACCESS_CHANGED]
    b = second.raw("b")
    assert [place(a), place(b), b.do(write()), b.register(0xB), a.keys()] == [
        (1, 0), (1, 0), CONFLICT, GOOD, [0xA, 0xB]]
    second.clear()
    second.machine.unload()
    second.machine.load()
    assert place(a) == (1, 0)
    export_in_turn([second])
    assert [news(a), place(a), place(second.raw("b")), a.keys()] == [
        [INQUIRY_CHANGED, ACCESS_CHANGED], (1, 1), (2, 2), [0xA, 0xB]]


def test_a_damaged_record_of_the_array_is_made_anew_and_costs_no_reservation(lab):
    first = lab.on[0]
    unit, = export_in_turn([first])
    first.raw("a").hold(0xA, WE)
    first.clear()
    lab.cluster.device.damage(*lab.cluster.device.head_blocks(unit.serial, "array"))
    first.log()
    unit, _ = export_in_turn(lab.on[:2])
    b = lab.on[1].raw("b")
    assert [groups(b), b.do(write()), unit["drained"]] == [
        {1: (OPTIMIZED, (1,)), 2: (OPTIMIZED, (2,))}, CONFLICT, "0"]
    assert any("the record of its servers and ports is damaged" in line for line in first.log())
