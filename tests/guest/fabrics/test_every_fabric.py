# SPDX-License-Identifier: GPL-2.0-only
"""The same cases over each fabric."""
import struct

import pytest

from harness import fabrics, scsi
from harness.fabrics import answer_to
from harness.fencing import still_waiting
from harness.lab import SLOW_BLOCKS as FAST
from harness.machine import wait_for
from harness.scsi import (APTPL, BAD_LIST, CONFLICT, EA_RO, GOOD, PREEMPT_ABORT, PREEMPTED, REGISTER, RELEASE,
                          RELEASE_6, RELEASED, RESERVE_6, WE_RO, block, pr_in, pr_out, read, write)


@pytest.fixture(params=fabrics.ALL)
def fabric(request, lab):
    return fabrics.ALL[request.param](lab)


def relative_port(port):
    """The identifier that the Device Identification page gives to the target port."""
    page = port.fetch(scsi.plain("120183010000", 256))[4:]
    while page[1] & 0xF != 4:
        page = page[4 + page[3]:]
    return int.from_bytes(page[6:8], "big")


def test_each_nexus_registers_for_itself_and_has_the_access_of_its_standing(lab, fabric):
    unit = fabric.export(lab.backstore())
    holder, registrant, stranger = ports = fabric.logins("abc")
    assert [holder.do(pr_out(REGISTER, 0, 0xA)), registrant.register(0x0102030405060708)] == [GOOD, GOOD]
    assert [holder.do(pr_out(REGISTER, 0, 0xD)), stranger.do(pr_out(REGISTER, 0xA, 0xD))] == [CONFLICT] * 2
    assert stranger.fetch(pr_in(0)).hex() == "00000002" "00000010" "000000000000000a" "0102030405060708"

    rights = {1: ["rw", "r", "r"], 3: ["rw", "", ""], 5: ["rw", "rw", "r"],
              6: ["rw", "rw", ""], 7: ["rw", "rw", "r"], 8: ["rw", "rw", ""]}
    for type in scsi.TYPES:
        holder.hold(0xA, type)
        assert stranger.reservation() == (0 if type >= scsi.WE_AR else 0xA, type)
        assert holder.do(write(0, block(type))) == GOOD
        for lba, (port, may) in enumerate(zip(ports, rights[type]), 3 * type):
            answer = port.send(read(0))
            assert (answer.code, block(type) in answer.data) == ((GOOD, True) if may else (CONFLICT, False))
            assert (port.do(write(lba, block(lba))), unit.medium(lba)) == (
                (GOOD, block(lba)) if "w" in may else (CONFLICT, block(0)))
        assert holder.out(RELEASE, type=3 if type == 1 else 1) == "05/26/04"
        assert holder.out(RELEASE, type=type) == GOOD
        assert [port.attentions() for port in ports] == [[], [RELEASED] * (type >= WE_RO), []]


def test_the_fence_and_read_keys_wait_for_a_write_in_the_backend(lab, fabric):
    unit = fabric.export(lab.slow_backstore(read_ms=0))
    a, b = fabric.logins("ab")
    a.hold(0xA, WE_RO)
    assert b.register(0xB) == GOOD
    held = b.start(write(0, block(0xB)))
    unit.wait_until_holding()
    fence = a.start(pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO))
    assert wait_for(b.attentions, "the preemption") == [PREEMPTED]
    assert [b.do(write(FAST)), a.do(write(FAST + 1, block(0xA)))] == [CONFLICT, GOOD]
    keys = a.start(pr_in(0, 16))
    assert still_waiting(keys) and not fence.done() and unit.medium(0) == block(0)
    unit.let_go()
    assert [answer_to(fence).code, unit.medium(0)] == [GOOD, block(0xB)]
    assert answer_to(keys).data.hex() == "00000003" "00000008" "000000000000000a"
    assert [answer_to(held).code, b.do(write(0))] == [GOOD, CONFLICT]
    assert [unit.medium(0), unit.medium(FAST, 2)] == [block(0xB), block(0) + block(0xA)]


def test_reserve_6_holds_until_a_release_a_reset_or_the_end_of_the_session(lab, fabric):
    unit = fabric.export(lab.backstore())
    a, b = fabric.logins("ab")

    def log_out():
        lab.logout(a)
        lab.wait_until_released()

    for round, end in enumerate((lambda: a.fetch(RELEASE_6), b.reset_lun, log_out), 1):
        assert [a.do(RESERVE_6), a.do(write(0, block(round))), a.do(RESERVE_6)] == [GOOD] * 3
        assert [b.do(RELEASE_6), b.do(scsi.INQUIRY)] == [GOOD, GOOD]
        assert [b.do(RESERVE_6), b.do(read()), b.do(write()), b.register(0xB)] == [CONFLICT] * 4
        assert unit.medium(0) == block(round)
        end()
        assert [b.do(write(0, block(0xB))), unit.medium(0)] == [GOOD, block(0xB)]


def test_a_reported_transport_id_names_its_port_in_spec_i_pt(lab, fabric):
    fabric.export(lab.backstore())
    a, b, c = fabric.logins("abc")
    a.hold(0xA, EA_RO)
    assert b.register(0xB) == GOOD
    first, second = c.full_status()
    assert first == scsi.Descriptor(0xA, 1, EA_RO, relative_port(a), a.transport_id)
    assert second == scsi.Descriptor(0xB, 0, 0, relative_port(b), b.transport_id)

    assert [b.register(0), a.register(0)] == [GOOD, GOOD]
    assert [a.register(0xD, ids=[second.transport_id[:-4]]), a.keys()] == [BAD_LIST, []]
    assert [a.register(0xD, ids=[second.transport_id]), a.out(scsi.RESERVE, type=EA_RO)] == [GOOD, GOOD]
    assert c.full_status() == [scsi.Descriptor(0xD, 1, EA_RO, first.rtpi, a.transport_id),
                               scsi.Descriptor(0xD, 0, 0, first.rtpi, b.transport_id)]
    if not fabric.shares_port:
        # The registration is for the sender's target port.
        assert b.do(write()) == CONFLICT
        lab.logout(a)
        b = fabric.login("b")
    assert [b.do(write()), c.do(write())] == [GOOD, CONFLICT]


def test_with_aptpl_each_nexus_has_its_standing_after_a_restart(lab, fabric):
    unit = fabric.export(lab.backstore())
    a, b, c = fabric.logins("abc")
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), c.register(0xC, APTPL), a.out(PREEMPT_ABORT, 0xC, WE_RO)] == [GOOD] * 3
    a, b, c = fabric.restart(lab.backstore, a, b, c)
    assert [c.do(write(2)), b.do(write(1, block(0xB))), a.do(write(0, block(0xA)))] == [CONFLICT, GOOD, GOOD]
    assert unit.medium(0, 3) == block(0xA) + block(0xB) + block(0)
    assert [(each.key, each.flags, each.type, each.transport_id) for each in c.full_status()] == [
        (0xA, 1, WE_RO, a.transport_id), (0xB, 0, 0, b.transport_id)]
    assert [c.generation(), a.do(pr_out(RELEASE, 0xA, type=WE_RO)), c.reservation()] == [0, GOOD, None]


def test_a_fenced_hosts_read_in_the_wrong_direction_writes_nothing(lab, fabric):
    lab.machine.write("/tmp/disk0", block(1))
    lab.machine.write("/tmp/disk1", block(1))
    units = lab.backstore(0), lab.slow_backstore(1, read_ms=0, write_ms=0)
    fabric.export(*units)
    a, b = fabric.logins("ab")
    reads = [struct.pack(">B3xBx", 0x08, 1), read().cdb, struct.pack(">B5xI2x", 0xA8, 1),
             struct.pack(">B9xI2x", 0x88, 1)]
    for lun, unit in enumerate(units):
        a.hold(0xA, WE_RO, lun=lun)
        assert [b.register(0xB, lun=lun), a.out(PREEMPT_ABORT, 0xB, WE_RO, lun=lun)] == [GOOD, GOOD]
        assert [b.attentions(lun), b.fetch(read(), lun)] == [[PREEMPTED], block(1)]
        for cdb in reads:
            assert [b.do(scsi.Command(cdb, block(0xB)), lun), unit.medium(0)] == [CONFLICT, block(1)]
            if isinstance(fabric, fabrics.Fcoe):
                assert b.without_direction(cdb, scsi.BLOCK, lun) == CONFLICT
            else:
                # Here a command with no direction has no length either, so it is a read of nothing.
                assert b.do(scsi.Command(cdb), lun) == GOOD
            assert unit.medium(0) == block(1)
