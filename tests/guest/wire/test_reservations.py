# SPDX-License-Identifier: GPL-2.0-only
"""SPC-4's reservations and SPC-2's, over iSCSI."""
import struct

import pytest

from harness import scsi
from harness.scsi import (BAD_CDB, BAD_LENGTH, BAD_LIST, CLEAR, CLEARED, CONFLICT, EA, GOOD,
                          PREEMPT, PREEMPTED, REGISTER, RELEASE, RELEASED, RESERVE, WE, WE_AR,
                          WE_RO, pr_in, pr_out, read, write)

pytestmark = pytest.mark.wire
ACL_MODES = pytest.mark.parametrize("acls", ["", "abc"], ids=["generated", "explicit"])


@ACL_MODES
def test_each_type_admits_whom_it_should(lab, acls):
    lab.serve(acls=acls)
    holder, registrant, stranger = ports = lab.logins("abc")
    assert registrant.register(0xB) == GOOD
    found = {}
    for type in scsi.TYPES:
        holder.hold(0xA, type)
        found[type] = ["r" * (port.do(read()) == GOOD) + "w" * (port.do(write()) == GOOD)
                       for port in ports]
        assert stranger.reservation() == (0 if type >= WE_AR else 0xA, type)
        assert holder.out(RELEASE, type=type) == GOOD
        assert registrant.attentions() == [RELEASED] * (type >= WE_RO)
    assert found == {1: ["rw", "r", "r"], 3: ["rw", "", ""], 5: ["rw", "rw", "r"],
                     6: ["rw", "rw", ""], 7: ["rw", "rw", "r"], 8: ["rw", "rw", ""]}


def test_a_refused_write_leaves_the_medium_alone(lab):
    unit = lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, WE)
    assert a.do(write(0, scsi.block(1))) == GOOD
    for command in (write(0, scsi.block(2)), scsi.write_same(0, scsi.block(2)),
                    scsi.compare_and_write(0, scsi.block(1), scsi.block(2))):
        assert b.do(command) == CONFLICT
    assert unit.medium(0) == scsi.block(1)
    assert a.do(scsi.compare_and_write(0, scsi.block(1), scsi.block(3))) == GOOD
    assert unit.medium(0) == scsi.block(3)


def test_a_command_that_lio_lacks_conflicts_by_its_class(lab):
    lab.serve()
    a, b = lab.logins("ab")
    vendor, pre_fetch = scsi.plain("c0" + "00" * 9), scsi.plain("34" + "00" * 9)
    a.hold(0xA, WE)
    assert [a.do(vendor), b.do(vendor), b.do(pre_fetch)] == ["05/20/00", CONFLICT, "05/20/00"]


@ACL_MODES
def test_a_nexus_is_name_isid_and_target_port(lab, acls):
    lab.serve(ports=2, acls=acls)
    lab.login("a").hold(0xA, WE)
    assert [port.do(write()) for port in (lab.login("a", isid=2), lab.login("a", port=1),
                                          lab.login("b"))] == [CONFLICT] * 3
    assert lab.login("IQN.2026-01.LIO.TEST:A").do(write()) == GOOD


@ACL_MODES
def test_a_registration_outlives_logout_reset_and_the_export(lab, acls):
    unit = lab.serve(acls=acls)
    a = lab.raw("a")
    a.hold(0xA, EA)
    assert a.reset_lun().result(60) == 0
    lab.logout(a)
    lab.machine.call("remove_tpg", lab.tpgs[0])
    lab.export(unit, acls=acls, first_lun=3)
    assert lab.login("b").do(read(), lun=3) == CONFLICT
    assert lab.login("a").do(write(), lun=3) == GOOD


def test_no_session_inherits_the_rights_of_one_that_has_gone(lab):
    lab.serve()
    lab.login("a", isid=9).hold(0xA, WE_RO)
    for round in range(40):
        b = lab.raw("b", isid=2 * round + 1)
        assert [b.register(0xB), b.do(write())] == [GOOD, GOOD]
        b.logout()
        stranger = lab.raw("b", isid=2 * round + 2)
        assert stranger.do(write()) == CONFLICT
        stranger.logout()
    assert lab.raw("b", isid=1).do(write()) == GOOD


def test_reports_have_the_standard_bytes(lab):
    lab.serve(ports=2)
    a, b = lab.login("a"), lab.login("b", isid=0x123456789A, port=1)
    a.hold(0xA, WE_RO)
    assert b.register(0x0102030405060708) == GOOD
    assert a.fetch(pr_in(0)).hex() == "00000002" "00000010" "000000000000000a" "0102030405060708"
    assert a.fetch(pr_in(1)).hex() == "00000002" "00000010" "000000000000000a" "0000000000050000"
    assert a.fetch(pr_in(2)).hex() == "0008bdc0ea016000"
    assert a.full_status() == [
        scsi.Descriptor(0xA, 1, WE_RO, 1, b"E\0\0(iqn.2026-01.lio.test:a,i,0x800000000001\0"),
        scsi.Descriptor(b.key, 0, 0, 2, b"E\0\0(iqn.2026-01.lio.test:b,i,0x80123456789a\0")]


def test_any_allocation_length_truncates(lab):
    lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE)
    for action in range(4):
        whole = a.fetch(pr_in(action))
        for length in 0, 1, 4, 7, 8, 9, 23, 33:
            assert a.fetch(pr_in(action, length)) == whole[:length]


def test_malformed_commands_get_their_sense_and_change_nothing(lab):
    lab.serve()
    a = lab.raw("a")
    a.hold(0xA, WE)
    before = a.fetch(pr_in(3))
    clear = pr_out(CLEAR, 0xA)
    huge = struct.pack(">BBB2xIx", 0x5F, REGISTER, 0, 256 * 1024 + 1)
    cases = [
        (pr_in(4), BAD_CDB), (pr_out(9, 0xA), BAD_CDB), (pr_out(scsi.ASSOCIATE, 0xA), BAD_CDB),
        (pr_out(RESERVE, 0xA, type=2), BAD_CDB), (pr_out(RESERVE, 0xA, type=0x11), BAD_CDB),
        (pr_out(RELEASE, 0xA, type=EA), "05/26/04"), (pr_out(PREEMPT, 0xA, 0, WE), BAD_LIST),
        (pr_out(CLEAR, 0xA, flags=scsi.SPEC_I_PT), BAD_LIST),
        *((scsi.pr_out_raw(CLEAR, (clear.out + bytes(5000))[:size]), BAD_LENGTH)
          for size in (0, 8, 23, 25, 5000)),
        (scsi.Command(huge, bytes(256 * 1024 + 1)), BAD_LENGTH),
        # The transfer disagrees with the CDB: shorter, longer, none, or the other way.
        (scsi.Command(clear.cdb, clear.out[:8]), BAD_LENGTH),
        (scsi.Command(clear.cdb, clear.out + bytes(8)), BAD_LENGTH),
        (scsi.Command(clear.cdb), BAD_LENGTH), (scsi.Command(clear.cdb, expect=24), BAD_LENGTH),
        (scsi.Command(pr_in(0, 24).cdb, clear.out), BAD_CDB)]
    assert [a.do(command) for command, _ in cases] == [code for _, code in cases]
    assert a.fetch(scsi.Command(pr_in(3).cdb, expect=10)) == before[:10]
    assert a.fetch(scsi.Command(pr_in(3, 10).cdb, expect=4096)) == before[:10]
    assert a.fetch(scsi.Command(pr_in(3).cdb)) == b""
    assert a.fetch(pr_in(3)) == before


def test_unit_attentions_wait_past_inquiry_and_come_once(lab):
    lab.serve()
    a, b, c = lab.logins("abc")
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), c.register(0xC), a.out(RELEASE, type=WE_RO), a.out(CLEAR)] == [GOOD] * 4
    assert [b.do(scsi.INQUIRY), b.do(scsi.REPORT_LUNS)] == [GOOD, GOOD]
    assert b.attentions() == [CLEARED, RELEASED]
    assert [scsi.Answer(2, c.fetch(scsi.REQUEST_SENSE)).code for _ in range(3)] == [
        CLEARED, RELEASED, "00/00/00"]
    assert a.attentions() == c.attentions() == []


@ACL_MODES
def test_a_nexus_that_was_away_hears_that_it_was_preempted(lab, acls):
    lab.serve(acls=acls)
    a, b = lab.logins("ab")
    assert [a.register(0xA), b.register(0xB)] == [GOOD, GOOD]
    lab.logout(b)
    assert a.out(PREEMPT, 0xB) == GOOD
    b = lab.login("b")
    assert b.attentions() == [PREEMPTED]
    lab.logout(b)
    assert lab.login("b").attentions() == []


def test_the_interlock_keeps_a_unit_attention_until_request_sense(lab):
    lab.serve(emulate_ua_intlck_ctrl=1)
    a, b = lab.logins("ab")
    assert [a.register(0xA), b.register(0xB), a.out(PREEMPT, 0xB)] == [GOOD] * 3
    assert [b.do(read()), b.do(read())] == [PREEMPTED] * 2
    assert scsi.Answer(2, b.fetch(scsi.REQUEST_SENSE)).code == PREEMPTED
    assert b.do(read()) == GOOD


def test_sense_has_the_format_that_lio_uses_for_the_unit(lab):
    lab.machine.call("make_backstore", "fileio_0/vast",
                     f"fd_dev_name=/tmp/vast,fd_dev_size={3 << 40}", "vast", {})
    lab.serve()
    lab.machine.call("map_lun", lab.tpgs[0], 1, "fileio_0/vast")
    a = lab.login("a")
    assert a.send(pr_in(9), lun=0).sense[:14].hex() == "700005000000000a000000002400"
    assert a.send(pr_in(9), lun=1).sense[:8].hex() == "7205240000000000"


@pytest.mark.parametrize("reserve, release", [(scsi.RESERVE_6, scsi.RELEASE_6),
                                              (scsi.RESERVE_10, scsi.RELEASE_10)], ids=["6", "10"])
def test_reserve_excludes_every_other_nexus(lab, reserve, release):
    lab.serve()
    a, twin = lab.login("a"), lab.login("a", isid=2)
    assert [a.do(reserve), a.do(reserve), a.do(write())] == [GOOD] * 3
    assert [twin.do(each) for each in (read(), scsi.TEST_UNIT_READY, reserve)] == [CONFLICT] * 3
    assert [twin.do(each) for each in (scsi.INQUIRY, scsi.REQUEST_SENSE, scsi.READ_CAPACITY_16,
                                       release, read())] == [GOOD] * 4 + [CONFLICT]
    assert [a.register(0xA), twin.register(0xB)] == [CONFLICT] * 2
    third_party = scsi.Command(bytes([reserve.cdb[0], 0x10]) + reserve.cdb[2:])
    assert [a.do(third_party), a.do(release), twin.do(write())] == [BAD_CDB, GOOD, GOOD]


@pytest.mark.parametrize("ending", ["logout", "drop", "reset"])
def test_reserve_ends_with_its_session_or_a_reset(lab, ending):
    lab.serve()
    a, b = lab.raw("a"), lab.raw("b")
    assert [a.do(scsi.RESERVE_6), b.do(write())] == [GOOD, CONFLICT]
    if ending == "reset":
        assert b.reset_lun().result(60) == 0
    else:
        getattr(a, ending)()
        lab.wait_until_released()
    assert [b.do(write()), b.do(scsi.RESERVE_6)] == [GOOD, GOOD]


def test_reserve_meets_registrations_with_the_crh_exceptions(lab):
    lab.serve()
    a, b, c = ports = lab.logins("abc")
    assert [b.register(0xB), b.do(scsi.RESERVE_6), c.do(scsi.RELEASE_6)] == [GOOD] + [CONFLICT] * 2
    a.hold(0xA, WE_RO)
    for command in scsi.RESERVE_6, scsi.RELEASE_10:
        assert [port.do(command) for port in ports] == [GOOD, GOOD, CONFLICT]
    assert [c.reservation(), c.do(read())] == [(0xA, WE_RO), GOOD]
