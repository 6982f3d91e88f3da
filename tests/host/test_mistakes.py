# SPDX-License-Identifier: GPL-2.0-only
"""What the command does about an administrator's slips, with plain files for /sys."""
import json
import os
import shutil
import time

import pytest
from test_cluster_command import PARAMETERS, TOP, command, lio_pr  # noqa: F401

CORE = "sys/kernel/config/target/core/fileio_0"
UNITS = "sys/kernel/config/lio_pr/fileio_0"
TPG = "sys/kernel/config/target/iscsi/iqn.x/tpgt_1"
RESERVED = TOP / "tests/samples/state-v2"
DATA = "a host's data"


def backstore(server, name, serial):
    server.write(f"{name}.img", DATA)
    for file, text in {"enable": "1", "wwn/vpd_unit_serial": f"T10 VPD Unit Serial Number: {serial}",
                       "info": f"TCM FILEIO ID: 0  File: {server.path}/{name}.img  Size: 1"}.items():
        server.write(f"{CORE}/{name}/{file}", text + "\n")
    for file, text in {"health": "ok\n", "diagnosis": "", "reservation": "none\n", "sessions": "",
                       "fences": "", "own": "", "last_error": ""}.items():
        server.write(f"{UNITS}/{name}/{file}", text)
    shutil.copy(RESERVED, server.path / UNITS / name / "state")


@pytest.fixture
def server(tree):
    tree.write(f"{PARAMETERS}/cluster", "N\n")
    tree.write(f"{PARAMETERS}/state_dir", f"{tree.path}/state\n")
    tree.write("etc/hostname", "one\n")
    tree.program("bin/modprobe", "true")
    backstore(tree, "disk0", "a0")
    backstore(tree, "disk1", "a1")
    return tree


def refusal(server, *arguments, status=1):
    done = lio_pr(server, *arguments)
    assert done.returncode == status, done.stdout
    return done.stdout


def findings(server, code):
    return [row for row in json.loads(lio_pr(server, "check", "--json").stdout)["findings"]
            if row["code"] == code]


@pytest.mark.parametrize("what", ["disk0", "--all"])
def test_an_export_does_not_replace_a_backstores_file(server, what):
    for name in "saved.img", "handled.img", "looped.img":
        server.write(name, DATA)
    (server.path / "link").symlink_to("disk1.img")
    server.write("sys/block/loop0/loop/backing_file", f"{server.path}/looped.img\n")
    server.write("etc/target/saveconfig.json", json.dumps({"storage_objects": [
        {"dev": f"{server.path}/saved.img"}, {"config": f"qcow/{server.path}/handled.img"}]}))
    for name, words in [("disk1.img", "fileio/disk1"), ("link", "fileio/disk1"),
                        ("looped.img", "loop device"), ("saved.img", "saveconfig.json"),
                        ("handled.img", "saveconfig.json")]:
        assert words in refusal(server, "export", what, name)
        assert (server.path / name).read_text() == DATA


def test_an_export_still_goes_to_a_pipe_and_over_an_earlier_one(server):
    for name in "/dev/stdout", "/dev/fd/1", "-":
        assert json.loads(lio_pr(server, "export", "disk0", name).stdout)["serial"] == "a0"
    for unit in "disk0", "disk1":
        assert lio_pr(server, "export", unit, "backup").returncode == 0
    assert json.loads((server.path / "backup").read_text())["serial"] == "a1"


@pytest.mark.parametrize("what", ["disk0", "--all"])
def test_a_units_name_is_not_taken_for_a_file(server, what):
    assert "write ./disk1" in refusal(server, "export", what, "disk1", status=2)
    assert not (server.path / "disk1").exists()
    assert lio_pr(server, "export", what, "./disk1").returncode == 0 and (server.path / "disk1").exists()


@pytest.mark.parametrize("one, other, same", [
    ("abc", "ABC", True), ("lun-1", "lun-10", True), ("1" * 25 + "2", "1" * 25 + "3", True),
    ("1" * 24 + "2", "1" * 24 + "3", False), ("abc", "abc", False), ("", "xyz", False)])
def test_two_serials_with_one_wwid_are_critical(server, one, other, same):
    backstore(server, "disk0", one)
    backstore(server, "disk1", other)
    assert [(row["severity"], row["unit"]) for row in findings(server, "same-wwid")] == [
        ("critical", "fileio/disk1")] * same


def test_an_open_unit_whose_disk_is_reserved_under_another_serial_is_warned_of(server):
    server.write("state/old/state.owner", f"owner fileio/gone {server.path}/disk1.img\n"
                                          f"clone fileio/disk0 {server.path}/disk0.img\n")
    assert findings(server, "serial-changed") == []
    shutil.copy(RESERVED, server.path / "state/old/state")
    row, = findings(server, "serial-changed")
    assert [row["severity"], row["unit"]] == ["warning", "fileio/disk1"] and "wwn=old," in row["remedy"]
    server.write(f"{UNITS}/disk1/reservation", "type=5 key=0xa holder=a port=b\n")
    assert findings(server, "serial-changed") == []


def test_why_says_whose_writes_are_held(server):
    holder = next(row for row in json.loads(lio_pr(server, "export", "disk0").stdout)["registrations"]
                  if row["holder"])
    initiator, port = holder["initiator"], holder["target_port"]
    server.write(f"{UNITS}/disk0/sessions", f"{initiator} {port} two\n")
    assert "may read and write\n" in lio_pr(server, "why", "disk0").stdout
    server.write(f"{UNITS}/disk0/holds",
                 f"held initiator={initiator} port={port} server=one since={time.time():.0f}\n")
    text = lio_pr(server, "why", "disk0").stdout
    assert "its writes are being held, behind one that is stuck in one" in text and "and write" not in text


def test_why_tells_an_unknown_name_and_a_host_without_an_acl(server):
    for link, to in [(f"{TPG}/lun/lun_0", f"{CORE}/disk0"),
                     (f"{TPG}/acls/iqn.mapped/lun_0", f"{TPG}/lun/lun_0")]:
        (server.path / link).mkdir(parents=True)
        (server.path / link / "link").symlink_to(server.path / to)
    registered = json.loads(lio_pr(server, "export", "disk0").stdout)["registrations"][0]["initiator"]

    def said(name):
        text = lio_pr(server, "why", "disk0", name).stdout
        assert "Access" in text
        return ["unknown here" in text, "cannot log in" in text]

    assert [said("b"), said("iqn.mapped"), said(registered)] == [[True, True], [False, False], [False, True]]
    server.write(f"{TPG}/attrib/generate_node_acls", "1\n")
    assert said("b") == [True, False]


def test_own_says_what_to_do_about_the_original(server):
    own = server.path / UNITS / "disk1/own"
    own.unlink()
    own.mkdir()
    server.write(f"{UNITS}/disk1/last_error", "own: another backstore has the same serial (-EBUSY)\n")
    assert "delete that backstore first" in refusal(server, "own", "disk1", "--yes")


def test_inspect_says_what_a_file_is_not(server):
    os.truncate(server.path / "disk0.img", 256 << 20)
    assert "is not a state file, an export or a state device" in refusal(server, "inspect", "disk0.img")
    assert "takes no serial" in refusal(server, "inspect", TOP / "tests/samples/export-2.json", "disk0")
