# SPDX-License-Identifier: GPL-2.0-only
"""A unit's attributes, its counters and its log lines."""
import errno

import pytest

from harness import scsi
from harness.lab import sample
from harness.scsi import (APTPL, CLEARED, CONFLICT, GOOD, NO_ROOM, PREEMPT, PREEMPTED, RELEASED, WE,
                          WE_AR, WE_RO, write)

DEFAULTS = {"reservation": "none", "generation": "0", "registrations": "0", "aptpl": "0",
            "health": "ok", "cause": "none", "saves_failing": "0",
            "diagnosis": "none", "enforcing": "1", "last_error": "none",
            "max_registrations": "131072", "report_spc2": "1", "selective_preempt": "1",
            "application_names": "0", "identity": "nexus", "groups": "", "sessions": ""}
PORT = "iscsi/iqn.2026-01.lio.test:target/1"


def refusal(unit, attribute, value):
    with pytest.raises(OSError) as caught:
        unit[attribute] = value
    return errno.errorcode[caught.value.errno]


def test_a_new_unit_has_the_documented_values(lab):
    unit = lab.backstore()
    assert {name: unit[name] for name in DEFAULTS} == DEFAULTS


def test_attributes_follow_the_reservation(lab):
    unit = lab.serve()
    a = lab.login("a")
    assert a.do(scsi.RESERVE_6) == GOOD
    assert unit["reservation"] == f"type=spc2 holder={a.canonical} port={PORT}"
    unit["clear"] = 1
    a.hold(0xABC, WE, APTPL)
    assert unit["reservation"] == f"type=1 key=0xabc holder={a.canonical} port={PORT}"
    assert a.out(PREEMPT, 0xABC, WE_AR) == GOOD
    assert [unit[name] for name in ("reservation", "generation", "aptpl", "sessions")] == [
        "type=7 key=0x0 holder=all port=any", "3", "1", f"{a.canonical} {PORT}"]


def test_clear_drops_everything_and_tells_every_registrant(lab):
    unit = lab.serve()
    a, b, c = lab.logins("abc")
    a.hold(0xA, WE, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    unit["clear"] = "1\n"
    assert [port.attentions() for port in (a, b, c)] == [[CLEARED], [CLEARED], []]
    assert [c.do(write()), c.keys(), lab.restart()["registrations"]] == [GOOD, [], "0"]


def test_max_registrations_bounds_the_table_but_not_a_change_of_key(lab):
    unit = lab.serve()
    unit["max_registrations"] = 2
    a, b, c = lab.logins("abc")
    assert [a.register(1), b.register(2), c.register(3), b.register(4)] == [GOOD] * 2 + [NO_ROOM,
                                                                                         GOOD]
    assert c.keys() == [1, 4]


def test_text_is_taken_as_people_type_it(lab):
    unit = lab.backstore()
    for attribute, typed, meant in [
            ("max_registrations", "0x100\r\n", "256"), ("max_registrations", " 010 ", "10"),
            ("report_spc2", "Off\n", "0"), ("report_spc2", b"\xef\xbb\xbfYES\r\n", "1"),
            ("identity", "Host\r\n", "host")]:
        unit[attribute] = typed
        assert unit[attribute] == meant


def test_bad_input_gets_an_errno_and_a_log_line_and_changes_nothing(lab):
    unit = lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE)
    before = unit.export_state()
    for attribute, value, error, cause in [
            ("max_registrations", "-1", "EINVAL", "a number from 1 to 1048576"),
            ("max_registrations", "0", "EINVAL", "a number from 1"),
            ("max_registrations", "2000000", "ERANGE", "the limit is 1048576"),
            ("report_spc2", "10", "EINVAL", "write 0 or 1"), ("clear", "0", "EINVAL", "write 1"),
            ("clear", b"1\0x", "EINVAL", "not text"), ("identity", "x" * 3000, "EINVAL", "too long"),
            ("identity", "node", "EINVAL", "nexus, port, host or application"),
            ("always_persist", "maybe", "EINVAL", "0 or 1"),
            ("evict_key", "b", "ENOENT", "no registration matches"),
            ("evict_key", "1" * 17, "EINVAL", "16 hex digits"),
            ("evict_initiator", "sas/12", "EINVAL", "not an initiator"),
            ("group_add", "web", "EINVAL", "not an initiator"),
            ("group_remove", "iqn.x:y", "ENOENT", "in no group"),
            ("load", "1", "ENOENT", "no state file")]:
        lab.log()
        assert refusal(unit, attribute, value) == error
        line, = lab.log()
        assert line == f"fileio/disk0: {unit['last_error']}" and cause in line
    assert unit.export_state() == before


def test_state_moves_a_table_of_any_size_and_tells_those_who_lose(lab):
    source, target = lab.backstore(0), lab.backstore(1)
    lab.export(source, target)
    a, b = lab.logins("ab")
    lab.fill(a, 3000)
    a.hold(0xA, WE, APTPL)
    b.hold(0xB, WE_RO, lun=1)
    assert a.register(0xA, lun=1) == GOOD
    target["state"] = source.export_state()
    assert [target["last_error"], target["registrations"], target["aptpl"]] == ["none", "3001", "1"]
    assert [a.attentions(1), b.attentions(1)] == [[RELEASED], [PREEMPTED]]
    assert [a.do(write(), 1), b.do(write(), 1)] == [GOOD, CONFLICT]
    assert lab.restart(index=1)["registrations"] == "3001"


def test_a_bad_import_is_refused_whole(lab):
    unit = lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE)
    before, good = unit.export_state(), sample("state-v1")
    for bad in good[:-1], good + b"\0", good[:50] + b"\xff" + good[51:], b"{}\n":
        unit["state"] = bad
        assert unit["last_error"].startswith("state: ")
    assert [unit.export_state(), a.attentions()] == [before, []]


def test_each_read_of_state_is_one_snapshot(lab):
    unit = lab.serve()
    a = lab.raw("a")
    lab.fill(a, 200)
    copy = lab.backstore(1)
    flips = [scsi.pr_out(scsi.REGISTER_IGNORE, 0, key) for key in (1, 0)]
    with lab.traffic(a, flips[0], 1), lab.traffic(a, flips[1], 1):
        for _ in range(15):
            copy["state"] = unit.export_state()
            assert copy["last_error"] == "none" and copy["registrations"] in ("200", "201")


def test_counters_count_and_no_initiator_floods_the_log(lab):
    unit = lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, WE_RO)
    lab.log()
    for _ in range(100):
        assert [b.register(0xB), a.out(PREEMPT, 0xB), b.do(write()), b.do(write())] == [
            GOOD, GOOD, PREEMPTED, CONFLICT]
    assert {name: unit[f"counters/{name}"] for name in ("changes", "conflicts", "preemptions",
                                                        "saves")} == {
        "changes": "202", "conflicts": "100", "preemptions": "100", "saves": "0"}
    assert len(lab.log()) < 100


def test_a_preemption_and_a_clear_are_logged_with_names_made_safe(lab):
    lab.unload()
    lab.load()
    lab.serve()
    a, b = lab.login("a"), lab.raw("iqn.2026-01.lio.test:\x1b[2j\nb")
    assert [a.register(0xA), b.register(0xB)] == [GOOD, GOOD]
    lab.log()
    assert [a.out(scsi.PREEMPT_ABORT, 0xB), a.out(scsi.CLEAR)] == [GOOD, GOOD]
    assert lab.log() == [
        f"fileio/disk0: {a.canonical} preempted and aborted 1 registration(s), first key 0xb of "
        "iscsi/iqn.2026-01.lio.test:%1b%5b2j%0ab,i,0x800000000001",
        f"fileio/disk0: {a.canonical} cleared 1 registration(s)"]


def test_a_single_server_has_lios_ports_and_refuses_what_needs_a_cluster(lab):
    unit, alone = lab.backstore(), {"ports": "lio", "prefer": "none", "drained": "0"}
    for attribute, value in alone.items():
        unit[attribute] = value
    assert {refusal(unit, *each) for each in (("ports", "cluster"), ("prefer", "gw1"), ("drained", 1),
                                              ("forget_server", "gw1"), ("../../forget", "x"))} == {"ENOTSUP"}
    assert [refusal(unit, attribute, "maybe") for attribute in ("ports", "drained")] == ["EINVAL"] * 2
    assert [{name: unit[name] for name in alone}, unit["servers"], unit["running"]] == [alone, "", "0"]


def test_a_login_with_two_luns_of_a_unit_is_one_session_and_is_told_before_its_first_command(lab):
    unit = lab.backstore()
    lab.export(unit, unit)
    a, b = lab.raw("a"), lab.raw("b")
    assert a.register(0xA, ids=[b.transport_id]) == GOOD
    assert unit["sessions"].splitlines() == [f"{port.canonical} {PORT}" for port in (a, b)]
    assert [a.out(scsi.CLEAR), b.attentions(1), b.attentions(0)] == [GOOD, [CLEARED], []]
