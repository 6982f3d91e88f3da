# SPDX-License-Identifier: GPL-2.0-only
"""What an administrator meets on moving in from stock LIO, and on moving back to it."""
import json

import pytest

from harness import iscsi, scsi
from harness.lab import LIO, LIO_FILES, SERIAL, TARGET, iqn
from harness.scsi import APTPL, CONFLICT, GOOD, LOST, WE, WE_RO, block, write

LIO_FILE = f"{LIO_FILES}/aptpl_{SERIAL}"
OLD, NEW = "00023d000001", "00023d000003"


def findings(lab, code):
    report = json.loads(lab.machine.run("lio-pr check --json").stdout)
    return [each for each in report["findings"] if each["code"] == code]


def delete_acl(lab, host):
    acl = f"{LIO}/iscsi/{TARGET}/tpgt_1/acls/{iqn(host)}"
    lab.machine.sh(f"rm {acl}/lun_0/link && rmdir {acl}/lun_0 {acl}")


def log_in_again_under_stock_lio(lab):
    lab.unload()
    unit = lab.serve(acls="abc")
    a, b = lab.logins("ab", isid=OLD, kind=iscsi.Raw)
    a.hold(0xA, WE_RO, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    lab.logout(a)
    lab.logout(b)
    hosts = lab.logins("abc", isid=NEW, kind=iscsi.Raw)
    assert [host.do(write()) for host in hosts] == [GOOD, GOOD, CONFLICT]
    return unit, hosts


def test_hosts_with_new_isids_are_named_before_the_takeover_and_rescued_after_it(lab):
    _, hosts = log_in_again_under_stock_lio(lab)
    losers = [f"iscsi/{iqn(host)},i,0x{NEW}" for host in "ab"]
    found = findings(lab, "would-lose-access")
    assert sorted(each["problem"].split()[0] for each in found) == losers
    assert "identity=host" in found[0]["remedy"]
    lab.log()
    lab.load()
    assert sorted(line.split()[1] for line in lab.log() if "identity=host" in line) == losers
    assert [host.do(write()) for host in hosts] == [CONFLICT] * 3
    assert len(findings(lab, "unregistered-path")) == 2

    lab.machine.sh("lio-pr set disk0 identity=host")
    assert [host.do(write()) for host in hosts] == [GOOD, GOOD, CONFLICT]
    lab.restart(acls="abc")
    a, c = lab.logins("ac", isid=7)
    assert [c.do(write()), a.do(scsi.pr_out(scsi.RELEASE, 0xA, type=WE_RO)), c.do(write())] == [
        CONFLICT, GOOD, GOOD]


def test_a_default_identity_keeps_those_hosts_in_through_the_takeover(lab):
    unit, hosts = log_in_again_under_stock_lio(lab)
    lab.set_defaults("identity=host")
    assert findings(lab, "would-lose-access") == []
    lab.load()
    assert [host.do(write()) for host in hosts] == [GOOD, GOOD, CONFLICT]
    assert unit["identity"] == "host"


def test_the_host_in_the_way_of_widening_is_named(lab):
    unit = lab.serve()
    lab.login("a").hold(0xA, WE)
    assert [lab.login("b").register(0xB), lab.login("b", isid=2).register(0xBB)] == [GOOD, GOOD]
    done = lab.machine.run("lio-pr set disk0 identity=Host")
    assert done.returncode == 1 and f"iscsi/{iqn('b')} has the keys 0xb and 0xbb" in done.stderr
    assert [unit["identity"], unit["registrations"]] == ["nexus", "3"]


def test_a_backstore_that_starts_with_an_empty_file_of_lios_is_lost(lab):
    lab.machine.sh(f": >{LIO_FILE}")
    unit = lab.serve()
    assert [lab.login("c").do(write(2)), unit.medium(2)] == [LOST, block(0)]
    assert "LIO's file is empty" in findings(lab, "lost")[0]["problem"]


def test_a_backstore_that_lio_serves_with_an_empty_file_keeps_lios_answer(lab):
    lab.unload()
    lab.machine.sh(f": >{LIO_FILE}")
    lab.serve()
    c = lab.login("c")
    assert len(findings(lab, "damaged-lio-file")) == 1
    lab.load()
    assert c.do(write()) == GOOD
    assert lab.machine.call("entries", LIO_FILES) == [f"retired_aptpl_{SERIAL}"]
    assert lab.restart()["health"] == "ok"


def detach_the_holder_under_stock_lio(lab):
    lab.unload()
    lab.serve(acls="ab")
    a = lab.login("a")
    a.hold(0xA, WE, APTPL)
    lab.logout(a)
    delete_acl(lab, "a")
    assert b"res_holder=1" in lab.machine.call("read", LIO_FILE)


@pytest.mark.parametrize("replayed", [False, True], ids=["live", "replayed"])
def test_a_reservation_that_lio_ended_with_its_acl_stays_ended(lab, replayed):
    detach_the_holder_under_stock_lio(lab)
    if replayed:
        lab.clear()
        lab.restore(acls="b")
    b = lab.login("b")
    assert b.do(write()) == GOOD
    lab.load()
    assert [b.do(write()), b.reservation()] == [GOOD, None]
    lab.restart(acls="b")
    assert lab.login("b").do(write()) == GOOD


def test_from_lios_file_alone_a_holder_without_an_acl_holds_and_is_named(lab):
    detach_the_holder_under_stock_lio(lab)
    lab.clear()
    lab.load()
    lab.restore(acls="b")
    b = lab.login("b")
    assert b.do(write()) == CONFLICT
    evict = "lio-pr evict fileio/disk0 --key 0xa"
    assert any(iqn("a") in line and "see lio-pr check" in line for line in lab.log())
    finding, = findings(lab, "holder-without-acl")
    assert iqn("a") in finding["problem"] and evict in finding["remedy"]
    lab.machine.sh(f"{evict} --yes")
    assert b.do(write()) == GOOD


@pytest.mark.parametrize("identity, type", [("nexus", WE_RO), ("host", scsi.EA_AR)])
def test_after_a_handback_and_a_reboot_stock_lio_refuses_the_fenced_host(lab, identity, type):
    tpg = f"/iscsi/{TARGET}/tpg1"
    lab.targetcli(f"/backstores/fileio create disk0 /tmp/disk0 16M wwn={SERIAL}", f"/iscsi create {TARGET}",
                  f"{tpg}/luns create /backstores/fileio/disk0 lun=3",
                  *(command for host in "abc" for command in (
                      f"{tpg}/acls create {iqn(host)} add_mapped_luns=false",
                      f"{tpg}/acls/{iqn(host)} create 0 3")), "saveconfig /tmp/lio.json")
    lab.machine.sh(f"lio-pr set disk0 identity={identity}")
    a, b, c = lab.logins("abc")
    a.hold(0xA, type)
    assert [b.register(0xB), c.register(2**64 - 1), a.out(scsi.PREEMPT_ABORT, 0xB, type)] == [GOOD] * 3
    assert "2 record(s)" in lab.machine.sh("lio-pr handback --all")

    # The guest's root does not outlive it.
    files = {path: lab.machine.call("read", path) for path in (LIO_FILE, "/tmp/lio.json")}
    lab.reboot(ours=False)
    for path, content in files.items():
        lab.machine.write(path, content)
    lab.targetcli("restoreconfig /tmp/lio.json")
    b, a, c = lab.logins("bac", isid=1 if identity == "nexus" else NEW, kind=iscsi.Raw)
    assert not lab.ours
    assert [b.do(write()), a.do(write()), c.do(write())] == [CONFLICT, GOOD, GOOD]
    assert sorted(a.keys()) == [0xA, 2**64 - 1]
    lab.targetcli("clearconfig confirm=true")


@pytest.mark.parametrize("acls, words", [("", "until the holder has logged in"),
                                         ("ab", "cannot hold key 0xa")], ids=["generated", "deleted"])
def test_a_handback_fails_where_lio_would_leave_the_unit_open(lab, acls, words):
    lab.serve(acls=acls)
    a = lab.login("a")
    a.hold(0xA, WE)
    lab.logout(a)
    if acls:
        delete_acl(lab, "a")
    done = lab.machine.run("lio-pr handback disk0")
    assert done.returncode == 1 and words in done.stderr and "WILL BE OPEN" in done.stderr
