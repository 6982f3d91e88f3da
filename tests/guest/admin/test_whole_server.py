# SPDX-License-Identifier: GPL-2.0-only
"""What concerns all units at once: backups, a dead host, the takeover, and relocating the state."""
import json

from harness import scsi
from harness.lab import LIO, SERIAL, STATE_ROOT, TARGET, iqn, sample, serial
from harness.machine import wait_for
from harness.scsi import APTPL, BECOMING_READY, CONFLICT, GOOD, PREEMPT_ABORT, WE, WE_RO, pr_out, write


def run(lab, arguments, status=0, stdin=b""):
    done = lab.machine.run(f"lio-pr {arguments}", stdin)
    assert done.returncode == status, done
    return done.stdout + done.stderr


def findings(lab, code):
    return [each for each in json.loads(lab.machine.run("lio-pr check --json").stdout)["findings"]
            if each["code"] == code]


def reserve(lab, luns):
    """Host a holds each LUN, and host b is registered."""
    a, b = lab.raw("a"), lab.raw("b")
    for lun in luns:
        for port, key in (a, 0xA), (b, 0xB):
            assert port.do(pr_out(scsi.REGISTER, 0, key, flags=APTPL), lun=lun) == GOOD
        assert a.do(pr_out(scsi.RESERVE, 0xA, type=WE_RO), lun=lun) == GOOD
    return a, b


def test_a_backup_goes_back_by_serial_and_an_export_says_whose_it_is(lab):
    units = [lab.backstore(index) for index in range(3)]
    lab.export(*units)
    reserve(lab, [0, 2])
    states = [unit.export_state() for unit in units]
    run(lab, "export --all /tmp/all")
    assert [(row["unit"], row["serial"], row["keys"]) for row in json.loads(
        run(lab, "inspect /tmp/all --json"))["units"]] == [
            (f"fileio/disk{index}", serial(index), keys) for index, keys in enumerate([2, 0, 2])]
    said = run(lab, "export disk0 | lio-pr import disk1 -")
    assert f"from fileio/disk0 with the serial {SERIAL}, and fileio/disk1 has the serial {serial(1)}" in said

    lab.clear()
    lab.forget_state()
    swapped = [lab.backstore(2, serial=serial(0)), lab.backstore(0, serial=serial(1))]
    said = run(lab, "import --all /tmp/all", 1)
    assert "fileio/disk2 is left out" in said and "2 of 3 unit(s) were imported" in said
    assert [unit.export_state() for unit in swapped] == states[:2]
    last = lab.backstore(1, serial=serial(2))
    assert "which had the serial that fileio/disk1 has now" in run(lab, "import disk1 /tmp/all")
    assert last.export_state() == states[2]

    before = lab.machine.read("/tmp/all")
    lab.backstore(3, serial=serial(2))
    assert "/tmp/all.partial" in run(lab, "export --all /tmp/all", 1)
    assert lab.machine.read("/tmp/all") == before
    assert len(json.loads(lab.machine.read("/tmp/all.partial"))["units"]) == 3
    bad = before.replace('"0xb"', '"z"').encode()
    assert "units[0].registrations[1].key" in run(lab, "import --all -", 1, bad)


def test_the_samples_of_export_format_2_come_back_as_they_went_in(lab):
    units = json.loads(sample("export-2-server.json"))["units"]
    for index in range(2):
        lab.backstore(index)
    run(lab, "import --all -", 0, sample("export-2-server.json"))
    assert [{**unit, "time": ""} for unit in json.loads(run(lab, "export --all"))["units"]] == [
        {**unit, "time": ""} for unit in units]
    assert "was taken" not in run(lab, "import disk0 -", 0, sample("export-2.json"))


def test_a_dead_host_is_evicted_everywhere_and_a_slow_disk_holds_up_no_other_unit(lab):
    units = lab.slow_backstore(), lab.backstore(1), lab.backstore(2)
    lab.export(*units)
    a, b = reserve(lab, [0, 1])
    b.submit(write())
    units[0].wait_until_holding()
    eviction = lab.machine.start("run", f"lio-pr evict --all --initiator {iqn('b')} --yes")
    wait_for(lambda: units[1]["registrations"] == "1" and units[0]["fences"], "the other unit's fence")
    assert not eviction.done()
    units[0].let_go()
    assert eviction.result(60) == (0, b"fileio/disk1: evicted\nblock/disk0: evicted\n", b"")
    assert [a.keys(lun=lun) for lun in range(3)] == [[0xA], [0xA], []]
    assert "no registration matches" in run(lab, f"evict --all --initiator {iqn('b')} --yes", 1)
    assert "give --yes" in run(lab, "evict --all --key a", 2)


def test_check_names_each_unit_that_the_takeover_then_closes(lab):
    lab.unload()
    units = [lab.backstore(index) for index in range(5)] + [lab.backstore(5, serial=SERIAL)]
    lab.backstore(6, serial=serial(4), emulate_pr=0)
    lab.export(*units)
    lab.machine.sh(f"mkdir -p {units[1].directory} {units[2].directory} && "
                   f"echo damage >{units[1].state_file} && ln -s /away {units[3].directory}")
    lab.machine.write(units[2].state_file, b"LIO-PR\r\n\0\0\0\3" + bytes.fromhex("07f25629"))
    predicted = {each["unit"]: each["problem"] for each in findings(lab, "would-close")}
    assert sorted(predicted) == [f"fileio/disk{index}" for index in (0, 1, 2, 3, 5)]
    assert "same serial as fileio/disk5" in predicted["fileio/disk0"]
    lab.load()
    health = [unit["health"] for unit in units]
    assert [sorted(health[::5]), health[1:5]] == [["ok", "unavailable"],
                                                  ["lost", "unavailable", "unavailable", "ok"]]


def test_check_tells_a_renamed_target_from_a_missing_acl_and_its_remedy_keeps_the_fence(lab):
    lab.serve(acls="ab")
    lab.raw("a").hold(0xA, WE, APTPL)
    lab.drop_sessions()
    lab.machine.call("remove_target", f"{LIO}/iscsi/{TARGET}")
    lab.machine.call("map_lun", lab.machine.call("make_iscsi_tpg", f"{TARGET}2", 1, 1, [iqn("a")]), 0,
                     "fileio_0/disk0")
    finding, = findings(lab, "target-renamed")
    assert f"through iscsi/{TARGET}/1, but the unit is now exported through iscsi/{TARGET}2/1" in finding[
        "problem"]
    assert findings(lab, "holder-without-acl") == []
    run(lab, finding["remedy"].partition("lio-pr ")[2])
    assert [findings(lab, "target-renamed"), len(findings(lab, "holder-logged-out"))] == [[], 1]


def shared_storage(lab):
    """Returns the commands with which it comes and goes."""
    lab.mount_disk("/srv/shared", fresh=True)
    return "mount /dev/vdc /srv/shared", "umount /srv/shared"


def test_a_unit_that_is_relocated_while_in_use_keeps_its_fence_on_the_other_server(lab):
    mount, unmount = shared_storage(lab)
    lab.serve()
    a, _ = reserve(lab, [0])
    assert f"lio-pr relocate {SERIAL} /srv/shared" in run(lab, "relocate disk0 /srv/shared")
    run(lab, "relocate disk0 /srv/shared/")
    assert [a.do(pr_out(PREEMPT_ABORT, 0xA, 0xB, type=WE_RO)), findings(lab, "state-file")] == [GOOD, []]
    lab.clear()
    lab.machine.sh(unmount)

    # The other server has an old table of its own.
    lab.forget_state()
    lab.serve()
    lab.raw("b").hold(0xB, WE, APTPL)
    assert "has the backstore" in run(lab, f"relocate {SERIAL} /srv/shared", 1)
    lab.clear()
    assert "--force" in run(lab, f"relocate {SERIAL} /srv/shared", 1)
    assert "is kept as" in run(lab, f"relocate {SERIAL} /srv/shared --force")
    lab.serve()
    b = lab.raw("b")
    assert b.do(write()) == BECOMING_READY
    lab.machine.sh(mount)
    wait_for(lambda: b.do(write()) == CONFLICT, "the unit to recover")
    assert b.keys() == [0xA]


def test_relocating_all_covers_the_units_that_come_later(lab):
    mount, unmount = shared_storage(lab)
    lab.later(f"rm {STATE_ROOT} && rm -r /var/lib/.lio-pr.local-* && mkdir {STATE_ROOT}")
    lab.export(lab.backstore(), lab.backstore(1))
    a, _ = reserve(lab, [0])
    assert a.keys(lun=1) == []
    run(lab, "relocate --all /srv/shared")
    lab.machine.call("map_lun", lab.tpgs[0], 2, lab.backstore(2).name)
    lab.drop_sessions()
    reserve(lab, [1, 2])
    assert lab.machine.sh("ls /srv/shared/lio-pr/*/state | wc -l") == "3\n"
    lab.clear()
    lab.machine.sh(unmount)
    units = [lab.backstore(index) for index in range(4)]
    assert [unit["health"] for unit in units] == ["unavailable"] * 4
    lab.machine.sh(mount)
    assert [unit["registrations"] for unit in units] == ["2", "2", "2", "0"]
