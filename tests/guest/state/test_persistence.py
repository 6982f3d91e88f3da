# SPDX-License-Identifier: GPL-2.0-only
"""Saved state: restarts, damage and failing disks. Deleting the backstore is a unit's power-off."""
import json

import pytest

from harness import scsi
from harness.lab import SERIAL, SIZE, STATE_ROOT, sample
from harness.machine import wait_for
from harness.scsi import (APTPL, BAD_LIST, BECOMING_READY, CONFLICT, EA, GOOD, LOST, NOT_READY,
                          REPLACE_LOST, SAVE_FAILED, WE, WE_RO, pr_out, read, write)


def reserved(lab, **options):
    unit = lab.serve(**options)
    a = lab.login("a")
    a.hold(0xA, WE, APTPL)
    return unit, a


def damage(lab, unit):
    """The same byte of both copies, which is beyond repair."""
    data = bytearray(lab.machine.call("read", unit.state_file))
    for copy in 0, len(data) // 2:
        data[copy + 90] ^= 1
    lab.machine.write(unit.state_file, bytes(data))
    return data


def lost_unit(lab):
    unit, _ = reserved(lab)
    lab.clear()
    data = damage(lab, unit)
    return lab.serve(), data


@pytest.mark.every_kernel
def test_state_follows_the_serial_past_new_acls_luns_and_port_identifiers(lab):
    lab.serve(ports=2, acls="ab")
    a, b = lab.login("a", port=1), lab.login("b")
    a.hold(0xA, WE_RO, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    lab.clear()
    lab.export(lab.backstore(1, serial=SERIAL), ports=2, first_lun=7, reverse=True)
    assert lab.login("a", port=0).do(write(), lun=7) == CONFLICT
    a = lab.login("a", port=1)
    status = a.fetch(scsi.pr_in(3), lun=7)
    assert [a.do(write(), lun=7), a.keys(lun=7)] == [GOOD, [0xA, 0xB]]
    assert (status[:4], status[26:28]) == (bytes(4), b"\0\1")


def test_the_last_register_decides_whether_the_table_is_kept(lab):
    unit, a = reserved(lab)
    assert [a.capabilities()[3] & 1, a.register(0xA), a.capabilities()[3] & 1] == [1, GOOD, 0]
    lab.restart()
    assert lab.login("a").keys() == []


def test_without_aptpl_no_file_is_touched(lab):
    lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE)
    assert [a.out(scsi.PREEMPT_ABORT, 0xA, EA), a.out(scsi.CLEAR)] == [GOOD, GOOD]
    assert lab.machine.call("entries", STATE_ROOT) == []


def test_force_pr_aptpl_keeps_what_was_registered_without_the_bit(lab):
    lab.serve(force_pr_aptpl=1)
    lab.login("a").hold(0xA, WE)
    lab.restart()
    assert lab.login("c").do(write()) == CONFLICT


def test_settings_are_kept_without_aptpl(lab):
    unit = lab.serve()
    settings = {"max_registrations": "9", "report_spc2": "0", "identity": "application"}
    for name, value in {**settings, "group_add": "web iqn.2026-01.lio.test:a"}.items():
        unit[name] = value
    lab.login("a").hold(0xA, WE)
    unit = lab.restart()
    assert {name: unit[name] for name in settings} == settings
    assert [unit["groups"], unit["registrations"]] == ["group/web iscsi/iqn.2026-01.lio.test:a", "0"]


def test_a_unit_without_a_serial_cannot_persist(lab):
    lab.serve(serial="")
    a = lab.login("a")
    assert [a.capabilities()[2] & 1, a.register(0xA, APTPL), a.register(0xA)] == [0, BAD_LIST, GOOD]


def test_a_new_serial_is_a_new_unit(lab):
    unit, _ = reserved(lab)
    for serial, keys in ("another", []), (SERIAL, [0xA]):
        lab.machine.call("unmap_lun", lab.tpgs[0], 0)
        lab.machine.write(f"/sys/kernel/config/target/core/{unit.name}/wwn/vpd_unit_serial", serial)
        lab.machine.call("map_lun", lab.tpgs[0], 0, unit.name)
        assert lab.sessions[0].keys() == keys


@pytest.mark.parametrize("serial, directory", [
    ("../../../tmp/x", "%2e.%2f..%2f..%2ftmp%2fx"), ("..", "%2e."), ("a b%", "a%20b%25"),
    ("/" * 250, None)], ids=["climbs", "parent", "spaces", "long"])
def test_no_serial_leaves_the_state_directory(lab, serial, directory):
    reserved(lab, serial=serial)[0].settle()
    found, = lab.machine.call("entries", STATE_ROOT)
    assert found == (directory or found)
    assert lab.machine.call("entries", f"{STATE_ROOT}/{found}") == ["state", "state.owner"]
    assert lab.restart(serial=serial)["registrations"] == "1"


@pytest.mark.every_kernel
def test_state_dir_moves_the_root(lab):
    lab.unload()
    assert lab.machine.run("insmod /payload/lio_pr.ko state_dir=relative").returncode
    lab.load("state_dir=/tmp/deep/er/")
    lab.later("rmmod lio_pr")
    reserved(lab)[0].settle()
    assert lab.machine.call("entries", f"/tmp/deep/er/{SERIAL}") == ["state", "state.owner"]


def test_a_second_backstore_of_the_same_disk_is_not_ready_until_the_first_goes(lab):
    first, a = reserved(lab)
    lab.machine.call("make_backstore", "fileio_0/renamed", f"fd_dev_name={first.file},fd_dev_size={SIZE}",
                     SERIAL, {})
    lab.machine.call("map_lun", lab.tpgs[0], 1, "fileio_0/renamed")
    assert [a.do(read(), lun=1), a.do(write())] == [NOT_READY, GOOD]
    lab.machine.call("unmap_lun", lab.tpgs[0], 0)
    lab.machine.call("remove_backstore", first.name)
    wait_for(lambda: a.do(read(), lun=1) == GOOD, "the unit to recover")
    assert a.keys(lun=1) == [0xA]


def test_the_file_stays_within_a_small_multiple_of_the_table(lab):
    unit, a = reserved(lab)
    sizes = []
    for key in range(1, 301):
        assert a.register(key, APTPL) == GOOD
        sizes.append(len(lab.machine.call("read", unit.state_file)))
    assert set(sizes) == {2 * 36864}
    lab.fill(lab.login("b"), 2048, APTPL)
    # Each of the two copies has the snapshot, as much again and 1,024 records for removals, and free room.
    assert len(lab.machine.call("read", unit.state_file)) < 2 * (2.5 * len(unit.export_state()) + 1024 * 256)
    assert [a.register(1, APTPL), a.out(scsi.CLEAR), a.keys()] == [GOOD, GOOD, []]
    wait_for(lambda: unit.file_size() == 2 * 36864, "the compaction", 30)


def test_65536_registrations_are_kept(lab):
    unit, a = reserved(lab)
    lab.fill(lab.login("b"), 65535, APTPL, batch=4096)
    before = unit.export_state()
    unit = lab.restart()
    c = lab.login("c")
    assert [c.do(write()), c.count(), len(c.fetch(scsi.pr_in(3)))] == [CONFLICT, 65536, 65535]
    assert unit.export_state() == before


def test_a_torn_last_change_is_dropped_and_the_log_goes_on(lab):
    unit, a = reserved(lab)
    unit.settle()
    torn = bytearray(lab.machine.call("read", unit.state_file))
    assert a.register(0xB, APTPL) == GOOD
    lab.clear()
    after, end = lab.machine.call("read", unit.state_file), int.from_bytes(torn[48:52], "big")
    for copy in 0, len(torn) // 2:
        torn[copy + end:copy + end + 60] = after[copy + end:copy + end + 60]
    lab.machine.write(unit.state_file, bytes(torn))
    lab.serve()
    a = lab.login("a")
    assert [a.keys(), a.register(0xC, APTPL)] == [[0xA], GOOD]
    assert "key=0xc " in lab.restart()["reservation"]


def test_a_lost_state_refuses_all_but_a_few_commands_after_every_restart(lab):
    unit, data = lost_unit(lab)
    for _ in range(2):
        a = lab.login("a")
        assert [a.do(command) for command in (
            scsi.TEST_UNIT_READY, read(), write(), scsi.pr_in(0), scsi.RESERVE_6,
            pr_out(scsi.REGISTER, 0, 1))] == [LOST] * 6
        assert [a.do(command) for command in (
            scsi.INQUIRY, scsi.REPORT_LUNS, scsi.REQUEST_SENSE,
            scsi.plain("a30a00000000000001000000", 256))] == [GOOD] * 4
        assert unit["health"] == "lost"
        for attribute in "save", "report_spc2":
            with pytest.raises(OSError):
                unit[attribute] = 1
        lab.restart()
    assert lab.machine.call("read", unit.state_file) == data


@pytest.mark.parametrize("ending", ["replace", "replace-aptpl", "clear", "state"])
@pytest.mark.every_kernel
def test_a_lost_state_ends_for_good_and_the_damaged_file_is_kept(lab, ending):
    unit, data = lost_unit(lab)
    b = lab.login("b")
    if ending.startswith("replace"):
        assert b.do(pr_out(REPLACE_LOST, 0, 0xB, EA, APTPL * ("aptpl" in ending))) == GOOD
        assert [b.generation(), b.keys(), b.reservation()] == [0, [0xB], (0xB, EA)]
        assert b.do(pr_out(REPLACE_LOST, 0, 0xB, EA)) == "05/26/04"
    else:
        unit[ending] = 1 if ending == "clear" else lab.backstore(1).export_state()
    assert b.do(write()) == GOOD
    unit = lab.restart()
    assert [unit["health"], unit["registrations"]] == ["ok", str(int("aptpl" in ending))]
    kept, = lab.machine.call("entries", unit.directory, "state.damaged-")
    assert lab.machine.call("read", f"{unit.directory}/{kept}") == data


def test_a_newer_format_is_left_alone(lab):
    unit = lab.backstore()
    newer = b"LIO-PR\r\n\0\0\0\3" + bytes.fromhex("07f25629") + b"from the future"
    lab.machine.call("make_directory", unit.directory)
    lab.machine.write(unit.state_file, newer)
    lab.export(unit)
    a = lab.login("a")
    assert [a.do(read()), a.do(pr_out(REPLACE_LOST, 0, 1, WE))] == [NOT_READY] * 2
    for attribute in "clear", "save", "load":
        with pytest.raises(OSError):
            unit[attribute] = 1
    assert [unit["health"], lab.machine.call("read", unit.state_file)] == ["unavailable", newer]


@pytest.mark.parametrize("name", ["state-v1", "state-v1-groups", "state-v1-module", "state-v2"])
def test_each_sample_opens_whole_and_stays_as_it_is_until_the_next_change(lab, name):
    def described(path):
        found = json.loads(lab.machine.sh(f"lio-pr inspect {path} --json"))
        return found.pop("version"), {key: found[key] for key in (
            "aptpl", "settings", "groups", "associations", "reservation", "registrations")}

    unit = lab.backstore()
    lab.machine.call("make_directory", unit.directory)
    lab.machine.write(unit.state_file, sample(name))
    version, content = described(unit.directory)
    assert [unit["health"], int(unit["registrations"])] == ["ok", len(content["registrations"])]
    lab.machine.write("/tmp/export", unit.export_state())
    assert [version, described("/tmp/export")] == [int(name[7]), (1, content)]
    unit = lab.restart()
    assert [unit["health"], lab.machine.call("read", unit.state_file)] == ["ok", sample(name)]
    unit["report_spc2"] = 1 - int(unit["report_spc2"])
    content["settings"]["report_spc2"] ^= True
    assert described(unit.directory) == (2, content)


@pytest.mark.every_kernel
def test_a_dangling_link_is_not_ready_until_it_leads_somewhere(lab):
    unit, _ = reserved(lab)
    lab.clear()
    lab.machine.sh(f"mv {unit.directory} /tmp/away && ln -s /tmp/back {unit.directory}")
    lab.serve()
    c = lab.login("c")
    assert [c.do(write()), c.do(scsi.INQUIRY), unit["health"]] == [BECOMING_READY, GOOD,
                                                                   "unavailable"]
    lab.machine.sh("mv /tmp/away /tmp/back")
    wait_for(lambda: c.do(write()) == CONFLICT, "the unit to recover")


def test_state_that_arrives_between_a_first_look_and_the_export_is_enforced(lab):
    unit, _ = reserved(lab)
    lab.clear()
    lab.machine.sh(f"mv {unit.directory} /tmp/away")
    assert lab.backstore()["reservation"] == "none"
    lab.machine.sh(f"mv /tmp/away {unit.directory}")
    lab.export(unit)
    assert lab.login("c").do(write()) == CONFLICT


@pytest.mark.every_kernel
def test_a_file_that_someone_else_wrote_is_set_aside_not_overwritten(lab):
    unit, a = reserved(lab)
    unit.settle()
    lab.machine.write(unit.state_file, sample("state-v1"))
    assert a.register(0xB, APTPL) == GOOD
    kept, = lab.machine.call("entries", unit.directory, "state.superseded-")
    assert lab.machine.call("read", f"{unit.directory}/{kept}") == sample("state-v1")


def test_save_and_load_bring_a_table_back_without_aptpl(lab):
    unit = lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, WE)
    unit["save"] = 1
    assert [a.out(scsi.CLEAR), b.register(0xB)] == [GOOD, GOOD]
    unit["load"] = 1
    assert [b.do(write()), b.do(write()), b.keys()] == [scsi.PREEMPTED, CONFLICT, [0xA]]
    assert lab.restart()["registrations"] == "0"


def test_loading_a_damaged_file_loses_nothing_that_save_cannot_restore(lab):
    unit, a = reserved(lab)
    unit.settle()
    damage(lab, unit)
    with pytest.raises(OSError):
        unit["load"] = 1
    assert a.do(write()) == LOST
    unit["save"] = 1
    assert [a.do(write()), lab.restart()["registrations"]] == [GOOD, "1"]


def test_a_file_that_was_removed_is_written_again_whole(lab):
    unit, _ = reserved(lab)
    lab.machine.sh(f"rm -r {STATE_ROOT}")
    assert lab.login("b").register(0xB, APTPL) == GOOD
    assert lab.restart()["registrations"] == "2"


@pytest.mark.parametrize("fault", ["full", "read-only", "fsync"])
@pytest.mark.every_kernel
def test_a_failed_save_changes_nothing_and_the_unit_recovers_with_the_disk(lab, fault):
    remap = lab.state_disk("-O ^has_journal")
    unit, a = reserved(lab)
    b = lab.login("b")
    # More than the file has room for.
    ids = [scsi.sas_id(number) for number in range(1, 800)]
    before = a.fetch(scsi.pr_in(3))
    if fault == "fsync":
        remap("error")
    else:
        lab.machine.run({"full": f"cat /dev/zero >{STATE_ROOT}/filler; sync",
                         "read-only": f"mount -o remount,ro {STATE_ROOT}"}[fault])
    assert [b.register(0xB, APTPL, ids), b.register(0xB, APTPL, ids)] == [SAVE_FAILED] * 2
    assert [a.fetch(scsi.pr_in(3)), a.do(write()), b.do(write())] == [before, GOOD, CONFLICT]
    assert unit["counters/failed_saves"] == "2"
    assert any("cannot save the state" in line for line in lab.log())
    remap("linear {} 0")
    lab.machine.sh(f"mount -o remount,rw {STATE_ROOT} && rm -f {STATE_ROOT}/filler")
    assert b.register(0xC, APTPL) == GOOD
    lab.restart()
    assert lab.login("c").keys() == [0xA, 0xC]


def test_io_never_waits_for_a_save_and_commands_wait_for_the_load(lab):
    lab.state_disk()
    unit, _ = reserved(lab)
    a, b = lab.raw("a"), lab.raw("b")
    lab.machine.sh("dmsetup suspend --nolockfs state")
    saving = b.submit(pr_out(scsi.REGISTER, 0, 0xB, flags=APTPL))
    b.ping()
    codes = [a.do(write()), b.do(read()), lab.raw("c").do(write())]
    waited = not saving.done()
    lab.machine.sh("dmsetup resume --noudevsync state")
    assert [*codes, waited, saving.code()] == [GOOD, GOOD, CONFLICT, True, GOOD]

    lab.restart()
    c = lab.raw("c")
    lab.machine.sh("sync && echo 3 >/proc/sys/vm/drop_caches && dmsetup suspend --nolockfs state")
    first = c.submit(write())
    c.ping()
    waited = not first.done()
    lab.machine.sh("dmsetup resume --noudevsync state")
    assert [waited, first.code()] == [True, CONFLICT]


def test_a_fenced_host_that_cleans_up_does_not_switch_persistence_off(lab):
    lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, scsi.WE_RO, APTPL)
    assert [b.register(0xB, APTPL), a.out(scsi.PREEMPT_ABORT, 0xB, scsi.WE_RO)] == [GOOD, GOOD]
    assert [b.attentions(), b.register(0), a.generation()] == [[scsi.PREEMPTED], GOOD, 3]
    lab.restart()
    assert lab.login("b").do(write()) == CONFLICT


@pytest.mark.every_kernel
@pytest.mark.parametrize("hide, reveal", [
    ("touch /etc/initrd-release", "rm -f /etc/initrd-release"),
    ("mount -t tmpfs none /var", "! mountpoint -q /var || umount /var")], ids=["initrd", "var"])
def test_no_file_means_no_state_only_in_the_systems_own_root(lab, hide, reveal):
    lab.later(reveal)
    lab.machine.sh(hide)
    unit = lab.serve()
    b = lab.login("b")
    assert [b.do(write()), unit["health"]] == [scsi.BECOMING_READY, "unavailable"]
    assert "is not in sight" in unit["diagnosis"]
    lab.machine.sh(reveal)
    assert [unit["health"], b.do(write())] == ["ok", GOOD]
