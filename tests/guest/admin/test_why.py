# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr why, and what show says of hosts that are refused."""
import json
import re

from harness import scsi
from harness.lab import iqn
from harness.machine import wait_for
from harness.scsi import APTPL, EA, GOOD, PREEMPT_ABORT, WE_RO, read, write


def why(lab, initiator=""):
    return json.loads(lab.machine.sh(f"lio-pr why disk0 {initiator} --json"))["sessions"]


def causes(lab, *ports, tpg="1"):
    """Checks each verdict against what the session really gets."""
    rows = {(row["initiator"], row["target_port"][-1]): row for row in why(lab)}
    found = []
    for port in ports:
        row = rows[port.canonical, tpg]
        port.attentions()
        assert [row["may_read"], row["may_write"]] == [port.do(read()) == GOOD, port.do(write()) == GOOD]
        assert row["may_write"] or row["next_step"]
        found.append(row["cause"])
    return found


def test_why_gives_each_session_the_modules_verdict_and_its_reason(lab):
    unit = lab.serve(ports=2)
    a, b, c, d, e = map(lab.raw, "abcde")
    ports = [a, b, c, d, e, lab.raw("a", 2), lab.raw("b", 2)]
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), c.register(0xC, APTPL), d.register(0xD, APTPL), d.register(0, APTPL),
            a.out(PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD] * 5
    assert causes(lab, *ports) == ["holder", "fenced", "registered", "unregistered", "not-registered",
                                   "other-isid", "fenced"]
    assert causes(lab, lab.raw("a", port=1), tpg="2") == ["other-port"]
    text = lab.machine.sh(f"lio-pr why disk0 {iqn('b').upper()}")
    assert len(re.findall(rf"may read, but not write\n  Reason +It was fenced by iscsi/{iqn('a')} "
                          r"at [-\d ]*\d\d:\d\d:\d\d", text)) == 2
    stranger, = why(lab, iqn("z"))
    assert [stranger[field] for field in ("logged_in", "may_read", "may_write")] == [False, True, False]

    assert a.out(scsi.RELEASE, type=WE_RO) == GOOD
    assert causes(lab, a, b, c) == ["unreserved"] * 3
    assert "so it is not kept out" in why(lab, b.canonical)[0]["reason"]
    assert [a.out(scsi.RESERVE, type=EA), causes(lab, a, b, c)] == [GOOD, ["holder", "fenced", "not-holder"]]
    unit["clear"] = 1
    assert [e.do(scsi.RESERVE_6), causes(lab, e, a)] == [GOOD, ["spc2-holder", "spc2"]]
    lab.machine.run(f"echo damage >{unit.state_file}; echo 1 >{unit.path}/load")
    row, = why(lab, e.canonical)
    assert [row["cause"], row["may_read"], row["may_write"], e.do(read())] == [
        "lost", False, False, scsi.LOST]


def test_show_lists_refused_hosts_and_those_that_are_back_with_a_new_isid(lab):
    unit, a, b = lab.serve(), lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO)
    assert b.register(0xB) == GOOD
    lab.logout(b)
    again, c = lab.raw("b", 2), lab.raw("c")
    wait_for(lambda: b.canonical not in unit["sessions"], "the logout")
    shown = json.loads(lab.machine.sh("lio-pr show disk0 --json"))
    assert [(row["logged_in"], row.get("logged_in_as")) for row in shown["registrations"]] == [
        (True, None), (False, again.canonical)]
    assert sorted((row["initiator"], row["cause"]) for row in shown["refused"]) == [
        (again.canonical, "other-isid"), (c.canonical, "not-registered")]
    text = lab.machine.sh("lio-pr show disk0")
    assert "  with a new ISID\n" in text and re.search(rf"{c.canonical} .* not-registered\n", text)
    assert [(row["initiator"], row["logged_in"], row["may_write"]) for row in why(lab, b.canonical)] == [
        (b.canonical, False, True)]
