# SPDX-License-Identifier: GPL-2.0-only
"""Running many units: the defaults, check, metrics, and state that is left over."""
import json
import re
import subprocess

from harness import scsi
from harness.lab import SERIAL, STATE_ROOT, iqn, serial
from harness.machine import TOP, cache_entry, wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, WE, WE_RO, write


def check(lab):
    """The status and the codes. The guest's kernels have no lio_pr installed."""
    done = lab.machine.run("lio-pr check --json")
    found = json.loads(done.stdout)["findings"]
    assert all(each["remedy"] for each in found)
    return done.returncode, sorted(each["code"] for each in found if each["code"] != "kernel-without-module")


def promtool(*arguments, text=None):
    subprocess.run([cache_entry("promtool") / "promtool", *arguments], input=text, text=True, check=True)


def metrics(lab):
    text = lab.machine.sh("lio-pr metrics")
    promtool("check", "metrics", text=text)
    return {name: float(value) for name, value in re.findall(r"^(lio_pr_.*) (\S+)$", text, re.M)}


def of_unit(name, unit="fileio/disk0", more=""):
    return f'lio_pr_{name}{{unit="{unit}",path="{unit}"{more}}}'


def test_defaults_hold_from_the_first_command_and_saved_settings_prevail(lab):
    lab.set_defaults("\ufeffIdentity = HOST\r\nalways-persist = yes\r\nmax_registrations=7\r\n")
    lab.serve()
    lab.login("a").hold(0xA, WE)
    lab.set_defaults("always_persist=1")
    unit = lab.restart()
    assert [lab.login("b").do(write()), lab.login("a", isid=2).do(write())] == [CONFLICT, GOOD]
    assert [unit["max_registrations"], lab.backstore(1)["max_registrations"]] == ["7", "131072"]


def test_bad_defaults_close_only_new_units_until_they_are_mended(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE, APTPL)
    lab.clear()
    lab.set_defaults("# ours\nidentity = hots\n")
    lab.export(lab.backstore(), lab.backstore(1))
    a = lab.login("a")
    assert [a.do(write()), a.do(write(), lun=1)] == [GOOD, scsi.BECOMING_READY]
    cause = "/etc/lio-pr.conf, line 2: write nexus, port, host or application"
    assert any(cause in line for line in lab.log())
    assert cause in lab.machine.run("lio-pr defaults").stderr
    assert check(lab) == (1, ["bad-defaults", "unavailable"])
    lab.set_defaults("identity = host\n")
    wait_for(lambda: a.do(write(), lun=1) == GOOD, "the unit to recover")


def test_set_all_goes_on_past_a_unit_that_refuses(lab):
    units = [lab.backstore(index) for index in range(3)]
    lab.export(*units)
    lab.login("a").hold(0xA, WE)
    assert lab.login("a", isid=2).register(0xAA) == GOOD
    done = lab.machine.run("lio-pr set --all identity=host")
    assert done.returncode == 1 and "1 unit(s) refused, and 2 were set" in done.stderr
    assert [unit["identity"] for unit in units] == ["nexus", "host", "host"]
    assert check(lab) == (3, ["not-persistent"])
    lab.machine.sh("lio-pr set --all always_persist=1")
    assert check(lab)[1] == []
    lab.restart()
    assert lab.login("b").do(write()) == CONFLICT


def test_check_finds_what_is_wrong_with_the_server(lab):
    lab.machine.sh("mount -t tmpfs none /boot")
    lab.later("umount /boot")
    lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE, APTPL)
    assert lab.machine.sh("lio-pr check") == "Nothing is wrong.\n"
    lab.machine.sh("touch /boot/vmlinuz-$(uname -r)")
    done = lab.machine.run("lio-pr check")
    assert done.returncode == 3 and "dkms autoinstall -k" in done.stdout
    lab.logout(a)
    lab.backstore(1, emulate_pr=0)
    lab.backstore(2, kind="user")
    wait_for(lambda: check(lab) == (3, ["cmd-time-out", "holder-logged-out", "not-ours"]), "all three", 20)


def test_a_fence_that_waits_long_is_found_and_its_time_is_counted(lab):
    unit = lab.export(lab.slow_backstore())
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    b.submit(write())
    unit.wait_until_holding()
    fence = a.submit(scsi.pr_out(scsi.PREEMPT_ABORT, 0xA, 0xB, type=WE_RO))
    wait_for(lambda: check(lab) == (1, ["long-fence"]), "the finding")
    names = {"unit": "block/disk0"}
    assert metrics(lab)[of_unit("fence_waiting_seconds", **names)] >= 10
    unit.let_go()
    assert fence.code() == GOOD
    after = metrics(lab)
    assert after[of_unit("fence_seconds_total", **names)] > 5
    assert after[of_unit("save_seconds_total", **names)] > 0
    assert [after[of_unit(name, **names)] for name in (
        "fence_waiting_seconds", "keys", "reserved", "preemptions_total")] == [0, 1, 1, 1]


def test_metrics_keep_a_serial_as_text_and_have_all_that_the_alerts_use(lab):
    lab.backstore(serial='a"b\\n}')
    lab.backstore(1, emulate_pr=0)
    found = metrics(lab)
    assert found[of_unit("finding", "fileio/disk1", ',code="not-ours",severity="warning"')] == 1
    assert found[of_unit("served", more=r',serial="a\"b\\n}"')] == 1
    assert found[of_unit("health", more=',state="ok"')] == 1
    assert found["lio_pr_clustered"] == 0
    alerts = TOP / "Documentation/admin/alerts.yml"
    promtool("check", "rules", alerts)
    assert set(re.findall(r"lio_pr_(?!cluster_|state_device_)\w+", alerts.read_text())) <= {
        name.split("{")[0] for name in found}


def test_units_whose_disk_hangs_do_not_hang_the_commands(lab):
    lab.state_disk()
    for index in range(4):
        lab.backstore(index)["identity"] = "host"
    lab.clear()
    lab.machine.sh("sync; echo 3 >/proc/sys/vm/drop_caches; dmsetup suspend --nolockfs --noudevsync state")
    for index in range(4):
        lab.backstore(index)
    lab.backstore(4, serial="")
    rows = json.loads(lab.machine.sh("lio-pr list --json"))
    assert [row["health"] for row in rows] == ["unavailable"] * 4 + ["ok"]
    assert check(lab) == (1, ["no-answer"] * 4)
    assert metrics(lab)[of_unit("health", more=',state="unresponsive"')] == 1
    lab.machine.sh("dmsetup resume --noudevsync state")
    assert check(lab)[1] == []


def test_only_state_that_no_server_has_is_forgotten(lab):
    for index in range(5):
        lab.backstore(index)["identity"] = "host"
    lab.clear()
    used = lab.backstore()
    lab.machine.sh(f"cd {STATE_ROOT} && touch {serial(1)}/server-2 && mv {serial(2)} /tmp/away && "
                   f"ln -s /tmp/away {serial(2)}")
    saved = "/etc/rtslib-fb-target/saveconfig.json"
    lab.machine.write(saved, json.dumps({"storage_objects": [{"wwn": serial(3)}]}))
    lab.later(f"rm {saved}")
    rows = json.loads(lab.machine.sh("lio-pr unused --json"))
    assert [(row["serial"], bool(row["kept_because"])) for row in rows] == [
        (serial(index), index < 4) for index in range(1, 5)]
    for name, words in [(used.serial, "a backstore uses"), (serial(1), "server 2 has it"),
                        (serial(2), "a link"), (serial(3), "saveconfig.json"), ("..", "not a serial")]:
        done = lab.machine.run(f"lio-pr forget {serial(4)} {name} --yes")
        assert done.returncode == 1 and words in done.stderr
    assert lab.machine.run("lio-pr forget --all").returncode == 2
    assert lab.machine.sh("lio-pr forget --all --yes") == f"removed {STATE_ROOT}/{serial(4)}\n"
    assert lab.machine.call("entries", STATE_ROOT) == [serial(index) for index in range(4)]


def test_a_volume_that_reuses_a_serial_is_told_of_and_can_start_afresh(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE, APTPL)
    lab.clear()
    lab.log()
    lab.export(lab.backstore(1, serial=SERIAL))
    assert lab.login("b").do(write()) == CONFLICT
    line, = [line for line in lab.log() if "inherits the reservation" in line]
    assert iqn("a") in line and "lio-pr show fileio/disk1" in line
    lab.clear()
    lab.machine.sh(f"lio-pr forget {SERIAL.upper()} --yes")
    lab.serve()
    assert lab.login("b").do(write()) == GOOD
