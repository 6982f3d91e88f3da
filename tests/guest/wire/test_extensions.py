# SPDX-License-Identifier: GPL-2.0-only
"""Third-party reservations, the T10 proposals and the identity setting, with raw CDBs."""
import errno
import struct

import pytest

from harness import scsi
from harness.lab import iqn
from harness.scsi import (ABORTED, ALL_TG_PT, APTPL, ASSOCIATE, BAD_CDB, BAD_LIST, CONFLICT, EA,
                          GOOD, IGNORE_TARGET_PORT, NO_ROOM, PREEMPT, PREEMPT_ABORT, PREEMPTED,
                          REGISTER, RESERVE, SET_CAPABILITIES, UNASSOCIATE, USE_APPLICATION_NAME,
                          WE, WE_RO, block, iscsi_id, pr_out, pr_out_raw, read, write)

ISID = "800000000001"


def nexuses(port):
    return [(each.transport_id, each.rtpi) for each in port.full_status()]


def test_listed_ports_of_every_protocol_are_registered_on_all_ports_and_kept(lab):
    lab.serve(ports=2)
    a = lab.login("a")
    ids = [scsi.fc_id(0x2100001B32A0B0C0), scsi.sas_id(0x5000C50012345678), scsi.srp_id(7 << 100)]
    assert a.register(0xA, ALL_TG_PT | APTPL, [iscsi_id(iqn("B").upper(), ISID), *ids]) == GOOD
    assert a.out(RESERVE, type=WE_RO) == GOOD
    lab.restart(ports=2)
    b = lab.login("b", port=1)
    assert nexuses(b) == [(each, rtpi) for each in (a.transport_id, b.transport_id, *ids)
                          for rtpi in (1, 2)]
    assert [b.do(write()), lab.login("b", isid=2).do(write())] == [GOOD, CONFLICT]
    assert b.do(pr_out(REGISTER, 0xA, 0, flags=ALL_TG_PT)) == GOOD
    assert b.count() == 8


def test_a_name_without_an_isid_stands_for_its_sessions_on_the_port(lab):
    lab.serve(ports=2)
    a = lab.login("a")
    sessions = [lab.login("b", 1), lab.login("b", 2), lab.login("b", 3, port=1)]
    assert a.register(0xA, ids=[iscsi_id(iqn("nobody"))]) == BAD_LIST
    assert [a.register(0xA, ids=[iscsi_id(iqn("b"))]), a.out(RESERVE, type=WE_RO)] == [GOOD, GOOD]
    assert [session.do(write()) for session in sessions] == [GOOD, GOOD, CONFLICT]


def test_a_list_of_many_pages_is_all_or_nothing(lab):
    unit = lab.serve()
    a, b = lab.raw("a"), lab.raw("b")
    good = [scsi.sas_id(number) for number in range(10000)]
    name = iscsi_id(iqn("c"), ISID)
    assert b.register(0xB) == GOOD
    for last in (name[:-4], name[:-1] + b"x", iscsi_id("i" * 224, ISID), good[17], b.transport_id,
                 b"\x03" + bytes(23)):
        assert a.register(0xA, ids=good[:3000] + [last]) == BAD_LIST
    unit["max_registrations"] = 10001
    assert [a.register(0xA, ids=good), a.keys(), a.generation()] == [NO_ROOM, [0xB], 1]
    assert [a.register(0xA, ids=good[1:]), a.count()] == [GOOD, 10001]


@pytest.mark.parametrize("form", ["standard", "unreg", "03-337"])
def test_register_and_move_hands_over_the_reservation_for_good(lab, form):
    lab.serve(ports=2)
    a = lab.login("a")
    a.hold(0xA, EA)
    port, to = int(form != "03-337"), iscsi_id(iqn("b"), ISID)
    assert [a.do(scsi.move(0xA, key, rtpi, id)) for key, rtpi, id in (
        (0, 1, to), (0xB, 9, to), (0xB, 2, a.transport_id))] == [BAD_LIST] * 3
    move = pr_out(scsi.MOVE, 0xA, 0xB, flags=APTPL, ids=[to]) if form == "03-337" else \
        scsi.move(0xA, 0xB, 2, to, unreg=form == "unreg", aptpl=True)
    assert [a.do(move), a.do(move), a.do(read())] == [GOOD, CONFLICT, CONFLICT]
    lab.restart(ports=2)
    b = lab.login("b", port=port)
    assert [b.do(write()), b.reservation()] == [GOOD, (0xB, EA)]
    assert b.keys() == [0xA, 0xB][form == "unreg":]


@pytest.mark.parametrize("type, key, flags, listed, left", [
    (WE_RO, 0xB, 0, False, "c0"), (WE_RO, 0xB, ALL_TG_PT, False, "c0"),
    (scsi.WE_AR, 0, 0, False, ""), (WE_RO, 0xB, 0, True, "b1 c0 d0"),
    (scsi.WE_AR, 0, 0, True, "b1 d0"), (WE_RO, 0xB, ALL_TG_PT, True, "c0 d0"),
    (scsi.WE_AR, 0, ALL_TG_PT, True, "d0")])
def test_selective_preemption_fences_exactly_the_nexuses_of_its_row(lab, type, key, flags, listed,
                                                                    left):
    lab.serve(ports=2, acls="abcd")
    a = lab.raw("a")
    a.hold(0xA, type, APTPL)
    ports = {name: lab.raw(name[0], port=int(name[1])) for name in ("b0", "b1", "c0", "d0")}
    for name, port in ports.items():
        assert port.register(0xC if name == "c0" else 0xB, APTPL) == GOOD
    pending = {name: port.submit(write(), withhold=True) for name, port in ports.items()}
    ids = [ports["b0"].transport_id, ports["c0"].transport_id] if listed else None
    assert a.out(PREEMPT_ABORT, key, type, flags, ids) == GOOD
    for name, task in pending.items():
        task.send_data()
        assert task.code() == (GOOD if name in left else ABORTED)
    assert lab.restart()["registrations"] == str(1 + len(left.split()))


def test_the_backup_story_of_03_337(lab):
    disk, tape = lab.backstore(0), lab.backstore(1)
    lab.export(disk, tape)
    application, manager = lab.logins(["backup", "copier"])
    assert application.do(write(0, block(0xD))) == GOOD
    application.hold(0x5EED, EA, lun=1)
    assert application.do(write(0, block(1)), lun=1) == GOOD
    copy = scsi.extended_copy(manager.designator(0), 0, manager.designator(1), 1)
    assert manager.do(copy) == CONFLICT
    assert application.do(pr_out(scsi.MOVE, 0x5EED, 0x5EED, ids=[manager.transport_id]), 1) == GOOD
    assert [application.do(copy), manager.do(copy)] == [CONFLICT, GOOD]
    assert application.out(PREEMPT, 0x5EED, EA, ids=[manager.transport_id], lun=1) == GOOD
    assert [manager.attentions(1), manager.do(copy)] == [[PREEMPTED], CONFLICT]
    assert application.fetch(read(0, 2), lun=1) == block(1) + block(0xD)
    assert application.keys(1) == [0x5EED]


def test_anyone_can_see_who_took_reserve_6(lab):
    lab.serve(ports=2)
    a, c = lab.login("a", port=1), lab.login("c")
    assert a.do(scsi.RESERVE_6) == GOOD
    assert c.fetch(scsi.pr_in(1))[4:].hex() == "00000010" + "00" * 12 + "01000000"
    assert c.full_status() == [scsi.Descriptor(0, 4, 0, 2, a.transport_id)]


def test_with_every_switch_off_the_unit_answers_as_spc_4_says(lab):
    unit = lab.serve()
    unit["report_spc2"] = unit["selective_preempt"] = 0
    a, b = lab.logins("ab")
    assert a.capabilities().hex() == "00089dc0ea010000"
    assert [a.do(scsi.RESERVE_6), a.do(scsi.pr_in(1)), b.do(scsi.pr_in(3)),
            a.do(scsi.RELEASE_6)] == [GOOD, CONFLICT, CONFLICT, GOOD]
    assert [a.register(0xA), b.register(0xB), a.out(PREEMPT, 0xB, ids=[b.transport_id]),
            a.do(pr_out_raw(SET_CAPABILITIES, bytes(8)))] == [GOOD, GOOD, BAD_LIST, BAD_CDB]


def named(command):
    return scsi.Command(bytes([0x5F, command.cdb[1] | USE_APPLICATION_NAME]) + command.cdb[2:],
                        command.out)


def association(action, name):
    return pr_out_raw(action, name.ljust(40, b"\0"))


@pytest.mark.parametrize("by_name, any_port, admitted", [
    (0, 0, "a0"), (0, 1, "a0 a1"), (1, 0, "a0 b0"), (1, 1, "a0 a1 b0 b1")])
def test_the_modes_of_01_100_choose_whom_a_registration_covers(lab, by_name, any_port, admitted):
    unit = lab.serve(ports=2)
    unit["application_names"] = 1
    a, b = lab.logins("ab")
    in_mode = named if by_name else lambda command: command
    assert [port.do(association(ASSOCIATE, b"db")) for port in (a, b)] == [GOOD, GOOD]
    assert a.do(pr_out_raw(SET_CAPABILITIES, bytes([by_name << 1 | any_port]) + bytes(7))) == GOOD
    flags = APTPL | IGNORE_TARGET_PORT * any_port
    assert [a.do(in_mode(command)) for command in (
        pr_out(REGISTER, 0, 0xA, flags=flags ^ IGNORE_TARGET_PORT),
        pr_out(REGISTER, 0, 0xA, flags=flags), pr_out(RESERVE, 0xA, type=WE))] == [BAD_LIST, GOOD,
                                                                                   GOOD]
    lab.restart(ports=2)
    ports = {host + str(port): lab.login(host, port=port) for host in "abc" for port in (0, 1)}
    assert [name for name, port in ports.items() if port.do(write()) == GOOD] == admitted.split()
    assert ports["c0"].capabilities()[6:] == bytes([0x69, by_name << 3 | any_port])
    assert ports["c0"].keys() == [0xA]


def test_application_names_have_their_errors_bounds_and_fence(lab):
    unit = lab.serve(acls="abc")
    unit["application_names"] = 1
    unit["max_registrations"] = 2
    a, b, c = map(lab.raw, "abc")
    assert a.do(pr_out_raw(SET_CAPABILITIES, b"\2" + bytes(7))) == GOOD
    register = pr_out(REGISTER, 0, 0xA)
    assert [a.do(register), a.do(named(register))] == [BAD_CDB, "05/26/80"]
    assert [port.do(named(association(ASSOCIATE, b"db"))) for port in (a, b, c)] == [GOOD, GOOD,
                                                                                     NO_ROOM]
    assert [a.do(named(command)) for command in (
        association(UNASSOCIATE, b"web"), register, pr_out_raw(SET_CAPABILITIES, bytes(8)))] == [
        "05/26/80", GOOD, "05/2C/80"]
    unit["max_registrations"] = 3
    pending = b.submit(write(), withhold=True)
    assert [c.do(named(command)) for command in (
        association(ASSOCIATE, b"web"), pr_out(REGISTER, 0, 0xC),
        pr_out(PREEMPT_ABORT, 0xC, 0xA))] == [GOOD] * 3
    pending.send_data()
    assert [pending.code(), a.attentions(), b.attentions()] == [ABORTED, [PREEMPTED], [PREEMPTED]]
    lab.restart()
    a = lab.login("a")
    assert [a.capabilities()[7], a.keys(), a.do(named(register))] == [0x08, [], "05/26/80"]


@pytest.mark.parametrize("identity, covered", [
    ("nexus", "a10"), ("port", "a10 a11"), ("host", "a10 a11 a20"),
    ("application", "a10 a11 a20 b10")])
def test_an_identity_shares_its_access_and_its_fence(lab, identity, covered):
    unit = lab.serve(ports=2, acls="abc")
    unit["identity"] = identity
    for host in "ab":
        unit["group_add"] = f"Web {iqn(host).upper()}\n"
    ports = {name: lab.raw(name[0], int(name[1]), int(name[2]))
             for name in ("a10", "a11", "a20", "b10")}
    ports["a10"].hold(0xA, WE)
    assert [name for name, port in ports.items() if port.do(write()) == GOOD] == covered.split()
    pending = [ports[name].submit(write(), withhold=True) for name in covered.split()]
    c = lab.raw("c")
    assert [c.register(0xC), c.out(PREEMPT_ABORT, 0xA, WE_RO)] == [GOOD, GOOD]
    for task in pending:
        task.send_data()
        assert task.code() == ABORTED
    assert [name for name, port in ports.items() if port.attentions() == [PREEMPTED]] == \
        covered.split()


def test_under_host_each_path_may_repeat_the_command(lab):
    unit = lab.serve(ports=2)
    unit["identity"] = "host"
    paths = lab.login("a"), lab.login("a", 2, port=1)
    for old, new in (0, 1), (1, 2), (2, 0):
        assert [path.do(pr_out(REGISTER, old, new)) for path in paths] == [GOOD, GOOD]
        assert paths[0].keys() == [new] * bool(new)
    assert paths[0].do(pr_out(REGISTER, 5, 6)) == CONFLICT
    with pytest.raises(OSError) as caught:
        unit["application_names"] = 1
    assert caught.value.errno == errno.EINVAL


@pytest.mark.parametrize("timeouts", [0, 0x80], ids=["plain", "timeouts"])
@pytest.mark.every_kernel
def test_report_supported_operation_codes_has_each_action_that_is_served(lab, timeouts):
    def report(options, action=0, length=4096):
        return a.send(scsi.Command(struct.pack(">BBBBHI2x", 0xA3, 0x0C, timeouts | options, 0x5F,
                                               action, length), expect=4096))

    def listed():
        data = report(0).data
        assert int.from_bytes(data[:4], "big") == len(data) - 4
        rows = [data[at:at + size] for at in range(4, len(data), size)]
        assert all(row[4:] == rows[-1][4:] for row in rows if row[0] == 0x5F)
        return [row[3] for row in rows if row[0] == 0x5F]

    unit = lab.serve()
    a, size = lab.raw("a"), 20 if timeouts else 8
    if not lab.machine.call("entries", f"/sys/kernel/config/target/core/{unit.name}/attrib", "emulate_rsoc"):
        assert report(0).code == "05/20/00"
        return
    move = report(2, scsi.MOVE).data
    assert listed() == list(range(9))
    assert report(2, 8).data == report(3, 8).data == move[:5] + b"\x08" + move[6:]
    assert [report(2, action).data[1] & 7 for action in (9, 0x1D)] == [1, 1]
    unit["application_names"] = 1
    assert [listed(), report(2, 0x1D).data[1] & 7] == [[*range(9), 0x1D, 0x1E, 0x1F], 3]
    whole = report(0).data
    for length in 4, 100, len(whole) - 30, len(whole) - 1:
        assert report(0, length=length).data == whole[:length]
    assert report(2, 8, 7).data == report(2, 8).data[:7]
