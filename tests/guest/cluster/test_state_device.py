# SPDX-License-Identifier: GPL-2.0-only
"""A state device that is missing, wrong, damaged or full never lets a fenced host in."""
import os
import time
import uuid

import pytest

from harness import scsi, state_device
from harness.cluster import DATA_DISKS, STATE_DISK, STATE_LINK
from harness.lab import SERIAL, SIZE, Unit, in_the_end, serial
from harness.machine import PATIENCE, wait_for
from harness.scsi import CONFLICT, GOOD, LOST, PREEMPT_ABORT, SAVE_FAILED, WE_RO, pr_out, write
from harness.state_device import DIRECTORIES, SUPERBLOCKS, StateDevice

pytestmark = pytest.mark.cluster

FORGET = "/sys/kernel/config/lio_pr/forget"
# A durable write of a mirrored record begins with a flush. This trips at its second.
AFTER_ONE_COPY = "pr_mirror_write,submit_bio,blkdev_issue_flush"


@pytest.fixture
def device(lab):
    return lab.cluster.device


def fence_c(each):
    """Through that server alone."""
    unit = each.await_health(each.serve())
    a, c = each.raw("a"), each.raw("c")
    a.hold(0xA, WE_RO)
    assert [c.register(0xC), a.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD, GOOD]
    return unit, a


def is_closed(unit, port, cause):
    def has_cause():
        assert port.do(write())[:5] == "02/04"
        return unit["cause"] == cause

    wait_for(has_cause, f"the cause {cause}", PATIENCE / 4)
    assert port.do(scsi.pr_in(0))[:5] == "02/04"


def opens(port, keys=(0xA,)):
    codes = []
    wait_for(lambda: codes.append(port.do(write())) or codes[-1] == CONFLICT, "the unit to open",
             PATIENCE / 4)
    assert GOOD not in codes and port.keys() == list(keys)


def spare_disk(lab):
    """A disk that the test's unit does not use, and its path in the guests."""
    return StateDevice(lab.cluster.disks[2]), DATA_DISKS[1]


@pytest.mark.quick
def test_a_disk_that_is_not_the_clusters_is_named_and_never_gives_an_empty_unit(lab):
    fence_c(lab.on[0])
    third, (spare, path) = lab.on[2], spare_disk(lab)
    third.link_state("/dev/late")
    unit, c = third.serve(), third.raw("c")
    is_closed(unit, c, "device-absent")
    third.link_state("/dev/null")
    is_closed(unit, c, "device-unsuitable")
    third.link_state(DATA_DISKS[0])
    is_closed(unit, c, "device-busy")
    third.link_state(path)
    is_closed(unit, c, "device-blank")
    spare.damage(0)
    is_closed(unit, c, "device-foreign")
    spare.write_superblocks(os.urandom(16), version=2)
    is_closed(unit, c, "device-newer")
    spare.write_superblocks(os.urandom(16), flags=1)
    is_closed(unit, c, "device-migrating")
    spare.format()
    is_closed(unit, c, "other-device")
    assert spare.entries() == {}
    third.link_state(STATE_DISK)
    opens(c)


def test_an_exact_copy_of_the_device_is_refused_even_for_a_unit_that_no_peer_serves(lab, device):
    first, third, (spare, path) = lab.on[0], lab.on[2], spare_disk(lab)
    _, a = fence_c(first)
    spare.write(0, device.read(0, SIZE // state_device.BLOCK))
    third.link_state(path)
    unit, c = third.serve(serial="another"), third.raw("c")
    is_closed(unit, c, "other-device")
    assert a.register(0xAA) == GOOD
    first.clear()
    # Long enough for several tries, none of which any peer can now refuse.
    for _ in range(10):
        time.sleep(0.2)
        is_closed(unit, c, "other-device")
    third.link_state(STATE_DISK)
    third.await_health(unit)


def test_a_server_that_starts_alone_on_a_new_device_is_stopped_by_state_uuid(lab, device):
    first, (spare, path) = lab.on[0], spare_disk(lab)
    fence_c(first)
    first.clear()
    spare.format()
    first.reload(parameters=f"state_device={STATE_LINK} state_uuid={uuid.UUID(bytes=device.uuid)}")
    first.link_state(path)
    unit, c = first.serve(), first.raw("c")
    is_closed(unit, c, "device-replaced")
    first.link_state(STATE_DISK)
    opens(c)


def test_a_state_device_without_the_cluster_parameter_closes_the_unit(lab):
    first = lab.on[0]
    first.reload(cluster=False, parameters=f"state_device={STATE_LINK}")
    is_closed(first.serve(), first.raw("c"), "device-needs-cluster")


def test_a_server_whose_device_fails_closes_and_returns_when_it_is_back_under_another_name(lab):
    third = lab.on[2]
    remap = third.map_state()
    unit, a, c = lab.serve(), lab.raw("a"), lab.raw("c")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    remap("error")
    assert a.out(PREEMPT_ABORT, 0xC, WE_RO) == GOOD
    c.attentions()
    is_closed(unit.on[2], c, "device-unreadable")
    third.link_state(third._map("again", f"0 32768 linear {loop_over_state(third)} 0"))
    opens(c)


def loop_over_state(each, options=""):
    """With direct I/O, so that it caches nothing. It does not hold the disk exclusively."""
    each.machine.once("modprobe loop")
    loop = each.machine.sh(f"losetup -f --show --direct-io=on {options} {STATE_DISK}").strip()
    each.later(f"losetup -d {loop}")
    return loop


def test_a_server_that_has_lost_the_device_keeps_out_only_those_with_another_uuid(lab):
    (first, second, _), (spare, path) = lab.on, spare_disk(lab)
    remap = first.map_state()
    fence_c(first)
    remap("error")
    spare.format()
    second.link_state(path)
    unit, c = second.serve(), second.raw("c")
    is_closed(unit, c, "other-device")
    second.link_state(STATE_DISK)
    opens(c)


def test_servers_share_it_through_4096_byte_sectors_and_a_multipath_map_that_loses_a_path(lab):
    first, second, _ = lab.on
    first.link_state(loop_over_state(first, "--sector-size 4096"))
    paths = [loop_over_state(second) for _ in range(2)]
    second.machine.sh("modprobe -a dm-multipath dm-round-robin")
    second.link_state(second._map("paths", "0 524288 multipath 1 queue_if_no_path 0 1 1 round-robin 0 2 1 "
                                  f"{paths[0]} 1 {paths[1]} 1"))
    lab.serve()
    a, b, c = map(lab.raw, "abc")
    a.hold(0xA, WE_RO)
    second.machine.sh(f"dmsetup message paths 0 fail_path {paths[0]}")
    assert [b.register(0xB), c.register(0xC), b.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD] * 3
    lab.fill(lab.raw("d"), 300)
    lab.clear()
    lab.serve()
    assert [len(lab.raw("b").keys()), lab.raw("c").do(write())] == [302, CONFLICT]


def test_one_damaged_sector_in_each_structure_is_repaired_at_the_next_start(lab, device):
    first = lab.on[0]
    fence_c(first)
    for copy in 0, 1:
        first.clear()
        log = device.head(SERIAL).blocks
        pairs = [SUPERBLOCKS, *(device.head_blocks(SERIAL, name) for name in ("state", "ports", "array"))]
        # The directory's other copy, since damage all over one zone is taken for an overwrite.
        device.damage(*(pair[copy] for pair in pairs), DIRECTORIES[not copy], log[copy * len(log) // 2])
        unit = first.serve()
        opens(first.raw("c"))
        assert unit["counters/repairs"] == "1"
        first.clear()
        for one, other in *pairs, DIRECTORIES:
            assert device.read(one) == device.read(other)
        saved = device.log(SERIAL)
        assert saved[:len(saved) // 2] == saved[len(saved) // 2:]


def test_a_sector_that_cannot_be_read_stops_no_fence_and_no_server(lab, device):
    third = lab.on[2]
    remap = third.map_state()
    lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    a.hold(0xA, WE_RO)
    third.machine.once("modprobe dm-delay")
    broken = third._map("broken", "0 8 error")
    for block in device.head_blocks(SERIAL)[0], device.head(SERIAL).blocks[0]:
        # Reads of that block fail, and writes reach the disk.
        remap(f"0 {8 * block} linear {{0}} 0\n{8 * block} 8 delay {broken} 0 0 {{0}} {8 * block} 0\n"
              f"{8 * block + 8} 8192 linear {{0}} {8 * block + 8}\n")
        assert [c.register(0xC), a.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD, GOOD]
        assert [c.attentions(), c.do(write())] == [[scsi.PREEMPTED], CONFLICT]
    remap()


@pytest.mark.parametrize("part", ["head", "log", "earlier-head"])
def test_worse_damage_to_a_unit_is_a_lost_state(lab, device, part):
    first = lab.on[0]
    unit = first.await_health(first.serve())
    a, c = first.raw("a"), first.raw("c")
    a.hold(0xA, WE_RO)
    assert c.register(0xC) == GOOD
    heads = device.head_blocks(SERIAL)
    earlier = device.read(heads[0], 2)
    unit["save"] = 1
    assert a.out(PREEMPT_ABORT, 0xC, WE_RO) == GOOD
    first.clear()
    log = device.head(SERIAL).blocks
    if part == "earlier-head":
        device.write(heads[0], earlier)
    else:
        device.damage(*(heads if part == "head" else log[::len(log) // 2]))
    lab.serve()
    a, c = lab.raw("a"), lab.raw("c")
    assert [a.do(write()), c.do(write()), device.head(SERIAL).kind] == [LOST, LOST, state_device.LOST]
    assert a.do(pr_out(scsi.REPLACE_LOST, 0, 0xA, WE_RO)) == GOOD
    assert [a.do(write()), c.do(write())] == [GOOD, CONFLICT]


def test_a_directory_that_is_damaged_in_both_copies_keeps_newcomers_out_and_stops_no_fence(lab, device):
    _, a = fence_c(lab.on[0])
    b, third = lab.on[0].raw("b"), lab.on[2]
    device.damage(*DIRECTORIES)
    is_closed(third.serve(), third.raw("c"), "device-damaged")
    assert [b.register(0xB), a.out(PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD, GOOD]


def test_a_server_that_joins_does_not_take_an_earlier_log_for_the_others_table(lab, device):
    first, third = lab.on[0], lab.on[2]
    unit, a = fence_c(first)
    earlier = device.log(SERIAL)
    assert a.register(0xAA) == GOOD
    assert unit["generation"] == "4"
    wait_for(lambda: not any((log := device.log(SERIAL))[int.from_bytes(log[48:52], "big"):][:8]),
             "the commit offset to pass the last record")
    device.overwrite_log(SERIAL, earlier)
    joining, c = third.serve(), third.raw("c")
    is_closed(joining, c, "outdated")
    unit["save"] = 1
    opens(c, [0xAA])


@pytest.mark.parametrize("step, keys", [
    pytest.param(f"pr_object_allocate,{AFTER_ONE_COPY}", 1, id="directory"),
    pytest.param("pr_space_exit,pr_mirror_write", 1, id="spare"),
    pytest.param(f"pr_space_exit,{AFTER_ONE_COPY}", 402, id="head")])
def test_a_writer_that_dies_while_it_replaces_the_log_leaves_the_others_one_table(lab, device, step, keys):
    lab.serve()
    a, b, c = map(lab.raw, "abc")
    b.hold(0xB, WE_RO)
    fences = len(lab.cluster.fenced)
    lab.machine.sh(f"insmod /payload/tripwire.ko at={step}")
    with pytest.raises(ConnectionError):
        lab.fill(a, 400)
    wait_for(lambda: lab.cluster.fenced[fences:], "its fence")
    assert in_the_end(lambda: c.register(0xC)) == GOOD
    assert [b.out(PREEMPT_ABORT, 0xC, WE_RO), c.attentions(), c.do(write())] == [
        GOOD, [scsi.PREEMPTED], CONFLICT]
    assert len(b.keys()) == len(c.keys()) == keys
    one, other = device.head_blocks(SERIAL)
    assert device.read(one) == device.read(other) and "tripwire: tripped" in lab.machine.console()


def fill_up(lab, port):
    """Adds registrations in ever smaller batches, until not one more fits. Returns their number."""
    count, batch = 0, 256
    while batch:
        ids = [scsi.iscsi_id(f"iqn.1993-08.org.debian:01:{number:012x}" + "x" * 150, "00023d000001")
               for number in range(count, count + batch)]
        code = in_the_end(lambda: port.register(0x10000 + count, 0, ids))
        assert code in (GOOD, SAVE_FAILED)
        if code == GOOD:
            assert in_the_end(lambda: port.register(0)) == GOOD
            count += batch
        else:
            batch //= 4
    return count


def test_a_full_device_refuses_what_adds_but_no_fence_and_is_used_once_it_has_grown(lab):
    remaps = lab.each(lambda each: each.map_state(16 << 20))
    lab.serve()
    a, b, c = map(lab.raw, "abc")
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), c.register(0xC)] == [GOOD, GOOD]
    count = fill_up(lab, lab.raw("d"))
    # What is too little for that log to grow into may hold a few new units.
    causes = (lab.on[0].backstore(index, serial(index), "ramdisk")["cause"] for index in range(1, 50))
    assert next(cause for cause in causes if cause != "none") == "device-full"
    assert count > 1000 and [a.out(PREEMPT_ABORT, 0xC, WE_RO), b.register(0xBB)] == [GOOD, GOOD]

    lab.clear()
    unit = lab.serve()
    a, b, c = map(lab.raw, "abc")
    assert [c.do(write()), a.do(pr_out(PREEMPT_ABORT, 0xA, 0xBB, WE_RO)), unit["registrations"]] == [
        CONFLICT, GOOD, str(count + 1)]

    for remap in remaps[:2]:
        remap(size=32 << 20)
    lab.fill(lab.raw("d"), 4096, first=100000)
    is_closed(unit.on[2], c, "device-short")
    remaps[2](size=32 << 20)
    lab.on[2].await_health(unit.on[2])
    assert [c.do(write()), unit["registrations"]] == [CONFLICT, str(count + 4097)]


def test_a_server_with_many_logins_lists_them_all(lab, device):
    unit, third = lab.serve(), lab.on[2]
    ports = [third.raw(f"c{number}" + "x" * 150) for number in range(30)]
    assert len(unit["sessions"].splitlines()) == len(ports)
    assert device.head(SERIAL, "server-3").kind == state_device.IN_AREA


def test_a_unit_is_forgotten_only_when_no_server_has_it_and_its_space_is_used_again(lab, device):
    first, third = lab.on[0], lab.on[2].machine
    fence_c(first)
    before = device.entries()
    for text, cause in (SERIAL, "busy"), ("unknown", "No such file"):
        with pytest.raises(OSError, match=cause):
            third.write(FORGET, f"{text}\n")
    assert device.entries() == before
    first.clear()
    third.write(FORGET, f"{SERIAL}\n")
    assert device.entries() == {}
    wait_for(lambda: "lio_pr" not in third.sh("dlm_tool ls"), "the lockspace to be left")
    first.await_health(first.serve(serial=serial(5)))
    assert [device.entries()[serial(5), "state"].head, first.raw("c").keys()] == [
        before[SERIAL, "state"].head, []]


def test_a_unit_is_not_forgotten_later_when_the_request_has_timed_out(lab, device):
    first, second, third = lab.on
    fence_c(first)
    first.clear()
    lab.cluster.each(lambda each: each.await_health(each.serve(serial="another")), [second, third])
    lab.cluster.may_fence.clear()
    third.machine.cut_power()
    wait_for(lambda: lab.cluster.condemned, "the recovery to begin")
    with pytest.raises(OSError, match="timed out"):
        second.machine.write(FORGET, f"{SERIAL}\n")
    lab.cluster.may_fence.set()
    assert in_the_end(lambda: second.raw("b").register(0xB)) == GOOD
    second.clear()
    wait_for(lambda: "lio_pr" not in second.machine.sh("dlm_tool ls"), "the request to end")
    assert (SERIAL, "state") in device.entries()


def test_units_that_all_servers_make_at_the_same_time_are_all_kept(lab, device):
    def serve_many(each):
        units = [each._create(Unit, f"fileio_0/unit{index}",
                              f"fd_dev_name=/tmp/unit{index},fd_dev_size=1048576,fd_async_io=1",
                              index, None, "", {}) for index in range(30)]
        each.later("rm /tmp/unit*")
        each.export(*units)
        for unit in units:
            each.await_health(unit, "ok")

    lab.each(serve_many)
    entries = device.entries()
    assert set(entries) == {(serial(index), name) for index in range(30)
                            for name in ("state", "ports", "array", "server-1", "server-2", "server-3")}
    assert len({entry.id for entry in entries.values()}) == len(entries)


def test_a_change_is_busy_and_is_not_made_while_a_peers_state_disk_hangs(lab):
    remap = lab.on[2].map_state()
    lab.serve()
    a = lab.raw("a")
    a.hold(0xA, WE_RO)
    lab.on[2].machine.once("modprobe dm-delay")
    remap("delay {0} 0 600000")
    try:
        assert a.register(0xAA) == scsi.BUSY
    finally:
        remap()
    assert [a.keys(), lab.raw("c").keys()] == [[0xA], [0xA]]


def test_a_fence_does_not_wait_for_a_server_that_hangs_with_the_directory_lock(lab, device):
    """The fence needs a larger member record, and shrinks the log."""
    first, second, third = lab.on
    remap = third.map_state()
    third.await_health(third.serve(serial="another"))
    units = [each.await_health(each.serve()) for each in (first, second)]
    a, b = first.raw("a"), second.raw("b")
    a.hold(0xA, WE_RO)
    lab.fill(b, 2048, key=0xB)
    assert b.register(0xB) == GOOD
    third.machine.once("modprobe dm-delay")
    remap("delay {0} 0 0 {0} 0 600000")
    try:
        third.export(third.backstore(1), tag=9)
        wait_for(lambda: third.machine.sh("dmsetup status --noflush state").split()[4] != "0",
                 "a write to hang")
        for number in range(30):
            second.raw(f"c{number}" + "x" * 150)
        assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), b.attentions(), b.do(write())] == [
            GOOD, [scsi.PREEMPTED], CONFLICT]
        assert b"truncated" in device.head(SERIAL, "server-2").text
        assert [a.register(0xAA), a.keys()] == [GOOD, [0xAA]]
    finally:
        remap()
    assert len(units[0]["sessions"].splitlines()) == 32


def test_a_module_that_is_loaded_wrongly_or_a_read_only_device_opens_no_unit(lab):
    fence_c(lab.on[0])
    third = lab.on[2]
    third.reload()
    third.machine.unload()
    assert third.machine.run("insmod /payload/lio_pr.ko state_uuid=1234").returncode == 1
    assert "state_uuid must be a UUID, as lio-pr cluster init prints it" in third.log()
    third.machine.sh(f"insmod /payload/lio_pr.ko cluster=1 state_device={STATE_LINK}")
    unit, c = third.serve(), third.raw("c")
    is_closed(unit, c, "no-dlm-module")
    for request in lambda: unit["ports"], lambda: unit.__setitem__("load", 1):
        with pytest.raises(OSError, match="Input/output error"):
            request()
    third.later(f"blockdev --setrw {STATE_DISK}")
    third.machine.sh(f"blockdev --setro {STATE_DISK} && insmod /payload/lio_pr_dlm.ko")
    is_closed(unit, c, "device-unsuitable")
    third.machine.sh(f"blockdev --setrw {STATE_DISK}")
    opens(c)
