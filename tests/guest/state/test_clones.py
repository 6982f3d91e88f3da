# SPDX-License-Identifier: GPL-2.0-only
"""Two backstores with one serial: the one that last had the state keeps it."""
import json

import pytest

from harness.lab import LIO, SERIAL, SIZE, STATE_ROOT, Unit, sample
from harness.machine import wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, NOT_READY, WE, write

RECORD = f"{STATE_ROOT}/{SERIAL}/state.owner"


def make(lab, name, file):
    lab.machine.call("make_file", file, SIZE)
    lab.machine.call("make_backstore", name, f"fd_dev_name={file},fd_dev_size={SIZE}", SERIAL, {})
    return Unit(lab.machine, name, SERIAL, file)


def reserve_the_original(lab):
    unit = lab.serve()
    lab.login("a").hold(0xA, WE, APTPL)
    unit.settle()


def record(lab):
    return lab.machine.run(f"cat {RECORD}").stdout


@pytest.mark.every_kernel
def test_a_clone_that_is_restored_and_used_first_never_gets_the_state(lab):
    reserve_the_original(lab)
    lab.backstore(1, serial=SERIAL)
    wait_for(lambda: record(lab) == sample("owner-record").decode(), "the clone to be noticed", 20)
    lab.clear()
    lab.log()
    clone = lab.export(make(lab, "fileio_7/disk1", "/tmp/disk1"))
    b = lab.login("b")
    assert [b.do(write()), clone["cause"], clone["registrations"]] == [NOT_READY, "clone", "0"]
    assert lab.machine.run("lio-pr clear disk1 --yes").returncode == 1
    said = "\n".join(lab.log())
    assert "fileio/disk1: the state of its serial belongs to fileio/disk0" in said and "inherits" not in said
    original = make(lab, "fileio_8/disk0", "/tmp/disk0")
    lab.machine.call("map_lun", lab.tpgs[0], 1, original.name)
    assert [b.do(write(), lun=1), b.keys(lun=1), b.do(write())] == [CONFLICT, [0xA], NOT_READY]
    finding, = (each for each in json.loads(lab.machine.run("lio-pr check --json").stdout)["findings"]
                if each["code"] == "unavailable")
    assert finding["unit"] == "fileio/disk1" and "a serial of its own" in finding["remedy"]


def test_a_clone_that_was_never_seen_makes_way_even_after_a_look_at_it(lab):
    reserve_the_original(lab)
    for look in False, True:
        lab.clear()
        lab.machine.write(RECORD, "owner fileio/disk0 /tmp/disk0\n")
        clone = lab.backstore(1, serial=SERIAL)
        assert not look or clone["health"] == "ok"
        lab.export(clone, lab.backstore())
        b = lab.login("b")
        assert [b.do(write()), b.do(write(), lun=1)] == [NOT_READY, CONFLICT]


def test_the_state_follows_a_new_name_or_a_new_path_while_the_clone_stays_closed(lab):
    reserve_the_original(lab)
    lab.backstore(1, serial=SERIAL)
    wait_for(lambda: "clone" in record(lab), "the clone to be noticed", 20)
    for name, file, clones_name, clones_file in [
            ("renamed", "/tmp/disk0", "disk0", "/tmp/disk1"),
            ("renamed", "/tmp/elsewhere", "disk1", "/tmp/copy-elsewhere"),
            ("new-in-both", "/tmp/third", "disk1", "/tmp/disk1")]:
        lab.clear()
        lab.export(make(lab, f"fileio_0/{clones_name}", clones_file))
        b = lab.login("b")
        assert b.do(write()) == NOT_READY
        unit = make(lab, f"fileio_1/{name}", file)
        lab.machine.call("map_lun", lab.tpgs[0], 1, unit.name)
        assert b.do(write(), lun=1) == CONFLICT
        unit.settle()
        assert record(lab).startswith(f"owner fileio/{name} {file}\n")


def test_a_clone_replaces_its_original_only_when_the_administrator_says_so(lab):
    reserve_the_original(lab)
    clone = lab.backstore(1, serial=SERIAL)
    lab.machine.call("map_lun", lab.tpgs[0], 1, clone.name)
    b = lab.login("b")
    assert [b.do(write(), lun=1), clone["cause"]] == [NOT_READY, "same-serial"]
    assert "another backstore has the same serial" in lab.machine.run("lio-pr own disk1 --yes").stderr
    wait_for(lambda: "clone" in record(lab), "the clone to be noticed", 20)
    lab.machine.call("unmap_lun", lab.tpgs[0], 0)
    lab.machine.call("remove_backstore", "fileio_0/disk0")
    assert [clone["cause"], b.do(write(), lun=1)] == ["clone", NOT_READY]
    lab.machine.sh("lio-pr own disk1 --yes")
    assert [b.do(write(), lun=1), b.keys(lun=1)] == [CONFLICT, [0xA]]
    lab.restart()
    assert lab.login("b").do(write()) == NOT_READY

    lab.machine.call("unmap_lun", lab.tpgs[0], 0)
    lab.machine.write(f"{LIO}/core/fileio_0/disk0/wwn/vpd_unit_serial", "its-own")
    lab.machine.call("map_lun", lab.tpgs[0], 0, "fileio_0/disk0")
    assert lab.login("b").do(write()) == GOOD


def test_damage_to_the_owner_record_closes_nothing(lab):
    reserve_the_original(lab)
    for damage in b"", b"\xff\0owner", b"owner \nclone", b"clone " * 20000:
        lab.clear()
        lab.machine.write(RECORD, damage)
        unit = lab.serve()
        assert lab.login("b").do(write()) == CONFLICT
        unit.settle()
        assert record(lab) == "owner fileio/disk0 /tmp/disk0\n"
