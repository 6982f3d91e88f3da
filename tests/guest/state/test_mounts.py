# SPDX-License-Identifier: GPL-2.0-only
"""The state's file system goes away, is covered, or comes late."""
import json
import time

import pytest

from harness import scsi
from harness.lab import SERIAL, STATE_ROOT
from harness.machine import wait_for
from harness.scsi import APTPL, BECOMING_READY, CONFLICT, GOOD, PREEMPT_ABORT, SAVE_FAILED, WE_RO, write

MARKER = f"lio-pr.not-mounted~{SERIAL}"


class Disk:
    """A file system that has another device number each time that it is mounted."""

    def __init__(self, lab, where=STATE_ROOT, name="fs"):
        self.machine, self.where, self.file = lab.machine, where, f"/tmp/{name}"
        self.machine.once("modprobe loop")
        self.machine.sh(f"truncate -s 8M {self.file} && mke2fs -q -t ext4 {self.file}")
        lab.later(f"while mountpoint -q {where}; do umount {where} || exit; done; "
                  f"losetup -nO NAME -j {self.file} | xargs -r losetup -d")

    def mount(self):
        self.machine.sh(f"mkdir -p {self.where} && mount $(losetup -f --show {self.file}) {self.where}")
        return self

    def unmount(self):
        self.machine.sh(f"umount {self.where}")


def members(lab):
    unit = lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, WE_RO, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    unit.settle()
    return unit, a, b


def fence_and_stop(lab):
    _, a, _ = members(lab)
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    lab.clear()


def starts_not_ready(lab, words):
    unit, b = lab.serve(), lab.login("b")
    assert [b.do(write()), b.register(0xB, APTPL), unit["health"]] == [BECOMING_READY] * 2 + ["unavailable"]
    assert words in unit["diagnosis"] and unit.medium(0) == bytes(scsi.BLOCK)
    return unit, b


def recovers(port, code=CONFLICT):
    assert wait_for(lambda: (found := port.do(write())) != BECOMING_READY and found, "the unit") == code


def refuses(unit, *attributes):
    for attribute in attributes:
        with pytest.raises(OSError):
            unit[attribute] = 1


def set_fstab(lab, text):
    lab.machine.sh("touch /etc/fstab && cp /etc/fstab /run/fstab")
    lab.later("mv /run/fstab /etc/fstab")
    lab.machine.write("/etc/fstab", text.encode())


@pytest.mark.parametrize("how", [pytest.param("unmounted", marks=pytest.mark.every_kernel),
                                 "lazily", "covered", "copied"])
def test_a_save_fails_until_the_same_file_system_is_back(lab, how):
    disk = Disk(lab).mount()
    unit, a, b = members(lab)
    before = a.fetch(scsi.pr_in(3))
    lab.machine.sh(f"cp -a {unit.directory} /tmp/copy")
    if how != "covered":
        lab.machine.sh(f"umount {'-l' * (how == 'lazily')} {STATE_ROOT}")
    if how in ("covered", "copied"):
        Disk(lab, name="other").mount()
    if how == "copied":
        lab.machine.sh(f"cp -a /tmp/copy {unit.directory}")
    look = f"find {STATE_ROOT} -type f -exec md5sum {{}} + -o -print"
    found = lab.machine.sh(look)
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), a.register(0xA)] == [SAVE_FAILED] * 2
    refuses(unit, "save", "clear", "load")
    assert [a.fetch(scsi.pr_in(3)), b.do(write()), lab.machine.sh(look)] == [before, GOOD, found]
    if how in ("covered", "copied"):
        disk.unmount()
    if how != "covered":
        disk.mount()
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    # The unit writes a new log by itself, to find out whether saves work again.
    wait_for(lambda: unit["saves_failing"] == "0", "the new log")
    assert lab.machine.call("entries", unit.directory) == ["state", "state.owner"]
    lab.restart()
    b = lab.login("b")
    assert [b.do(write()), b.keys()] == [CONFLICT, [0xA]]


@pytest.mark.parametrize("how", ["unmounted", "deleted", "outdated", "damaged"])
def test_check_finds_a_state_file_that_lacks_the_table_and_its_remedy_works(lab, how):
    def findings():
        report = json.loads(lab.machine.run("lio-pr check --json").stdout)
        return [finding["code"] for finding in report["findings"] if finding["unit"]]

    disk = Disk(lab).mount()
    unit, a, _ = members(lab)
    lab.machine.sh(f"cp {unit.state_file} /tmp/old")
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), findings()] == [GOOD, []]
    lab.machine.sh({"unmounted": f"umount {STATE_ROOT}", "deleted": f"rm -r {unit.directory}",
                    "outdated": f"cp /tmp/old {unit.state_file}", "damaged": f": >{unit.state_file}"}[how])
    assert findings() == ["state-file"]
    if how == "unmounted":
        disk.mount()
    else:
        lab.machine.sh("lio-pr save disk0")
    assert findings() == []
    lab.restart()
    assert lab.login("b").do(write()) == CONFLICT


def test_units_without_a_file_save_nothing_beneath_the_mount_point(lab):
    disk = Disk(lab).mount()
    lab.serve()
    a = lab.login("a")
    assert a.keys() == []
    disk.unmount()
    new = lab.backstore(1)
    lab.machine.call("map_lun", lab.tpgs[0], 1, new.name)
    assert [a.register(0xA, APTPL), a.register(0xA, APTPL, lun=1)] == [SAVE_FAILED, BECOMING_READY]
    assert "other units" in new["diagnosis"] and lab.machine.call("entries", STATE_ROOT) == [MARKER]
    disk.mount()
    assert [new["health"], a.register(0xA, APTPL), a.register(0xA, APTPL, lun=1)] == ["ok", GOOD, GOOD]


def test_a_unit_that_found_nothing_does_not_save_over_a_late_mount(lab):
    disk = Disk(lab).mount()
    fence_and_stop(lab)
    disk.unmount()
    lab.forget_state()
    unit, b = lab.serve(), lab.login("b")
    assert b.keys() == []
    disk.mount()
    saved = lab.machine.call("read", unit.state_file)
    assert b.register(0xB, APTPL) == SAVE_FAILED
    refuses(unit, "save")
    assert lab.machine.call("read", unit.state_file) == saved
    unit["load"] = 1
    assert [b.do(write()), b.keys(), b.register(0xB, APTPL)] == [CONFLICT, [0xA], GOOD]


@pytest.mark.parametrize("layout", [pytest.param("root", marks=pytest.mark.every_kernel),
                                    "unit", "link", "state_dir"])
def test_storage_that_is_not_mounted_yet_does_not_pass_for_no_state(lab, layout):
    where = {"root": STATE_ROOT, "unit": f"{STATE_ROOT}/{SERIAL}"}.get(layout, "/tmp/mnt")
    parameters = "state_dir=/tmp/mnt/deep/er/" * (layout == "state_dir")
    disk = Disk(lab, where).mount()
    if layout == "link":
        lab.machine.sh(f"mkdir -p {STATE_ROOT} && ln -s {where} {STATE_ROOT}/{SERIAL}")
    lab.unload()
    lab.load(parameters)
    lab.later("rmmod lio_pr")
    _, a, _ = members(lab)
    disk.unmount()
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == SAVE_FAILED
    disk.mount()
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    lab.clear()
    lab.unload()
    disk.unmount()
    lab.load(parameters)
    unit, b = starts_not_ready(lab, "is not mounted")
    refuses(unit, "save", "clear", "load")
    assert lab.machine.call("entries", where) == [MARKER]
    disk.mount()
    recovers(b)


def test_a_new_unit_waits_with_those_that_wait_for_their_storage(lab):
    disk = Disk(lab).mount()
    fence_and_stop(lab)
    disk.unmount()
    starts_not_ready(lab, "is not mounted")
    new = lab.backstore(1)
    assert new["health"] == "unavailable"
    disk.mount()
    assert new["health"] == "ok"


@pytest.mark.parametrize("line", [
    pytest.param(f"UUID=1 {STATE_ROOT} ext4 nofail 0 2", marks=pytest.mark.every_kernel),
    " /dev/x\t/var//lib/lio\\055pr/ ext4 ro,noauto\r", f"/dev/x {STATE_ROOT}"],
    ids=["plain", "odd", "short"])
def test_fstab_tells_a_server_that_has_never_seen_the_storage(lab, line):
    disk = Disk(lab).mount()
    fence_and_stop(lab)
    disk.unmount()
    lab.forget_state()
    set_fstab(lab, f"# comment\n\n/dev/a / ext4 defaults 0 1\n{line}\n")
    _, b = starts_not_ready(lab, "/etc/fstab")
    disk.mount()
    recovers(b)


def test_a_first_start_begins_empty_whatever_else_fstab_has(lab):
    set_fstab(lab, f"#/dev/a {STATE_ROOT} ext4\n/dev/b {STATE_ROOT}2 ext4\n/dev/c /var/li ext4\n"
                   f"/dev/d none swap sw\n{STATE_ROOT} /mnt none bind\nword\n")
    lab.machine.sh(f"rm -rf {STATE_ROOT}")
    members(lab)
    assert lab.machine.call("entries", STATE_ROOT) == [SERIAL]


def test_the_state_moves_to_a_mount_and_back_but_what_was_left_behind_does_not_count(lab):
    members(lab)
    lab.clear()
    lab.machine.sh(f"cp -a {STATE_ROOT} /tmp/there")
    disk = Disk(lab).mount()
    lab.machine.sh(f"cp -a /tmp/there/. {STATE_ROOT}")
    unit = lab.serve()
    a = lab.login("a")
    a.key = 0xA
    # The change must come after the marker, by the file systems' coarse clock.
    assert a.keys() == [0xA, 0xB]
    unit.settle()
    time.sleep(0.05)
    assert a.out(PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    lab.clear()
    lab.machine.sh(f"cp -a {STATE_ROOT} /tmp/back")
    disk.unmount()
    lab.machine.sh(f"chown -R root:root {STATE_ROOT} && chmod -R go-rwx {STATE_ROOT}/{SERIAL}")
    starts_not_ready(lab, "is not mounted")
    lab.clear()
    lab.machine.sh(f"cp -a /tmp/back/. {STATE_ROOT}")
    lab.serve()
    b = lab.login("b")
    assert [b.do(write()), b.keys(), b.register(0xB, APTPL)] == [CONFLICT, [0xA], GOOD]
    assert MARKER not in lab.machine.call("entries", STATE_ROOT)


def test_state_that_has_not_changed_on_the_mount_moves_back_too(lab):
    disk = Disk(lab).mount()
    fence_and_stop(lab)
    lab.serve()
    assert lab.login("b").keys() == [0xA]
    lab.clear()
    lab.machine.sh(f"cp -a {STATE_ROOT} /tmp/back")
    disk.unmount()
    lab.machine.sh(f"cp -a /tmp/back/. {STATE_ROOT}")
    lab.serve()
    assert lab.login("b").do(write()) == CONFLICT
    assert MARKER not in lab.machine.call("entries", STATE_ROOT)


def test_removing_the_not_mounted_marker_gives_the_state_up(lab):
    disk = Disk(lab).mount()
    fence_and_stop(lab)
    disk.unmount()
    lab.machine.run("lio-pr forget --all --yes")
    _, b = starts_not_ready(lab, "lio-pr.not-mounted~")
    lab.machine.sh(f"rm {STATE_ROOT}/{MARKER}")
    recovers(b, GOOD)
    assert b.register(0xB, APTPL) == GOOD
