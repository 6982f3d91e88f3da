# SPDX-License-Identifier: GPL-2.0-only
"""What keeps a careless lio-pr cluster init, join or migrate from losing data or a fence."""
import json
import os
import re
import shutil
import stat

import pytest

from harness.state_device import DIRECTORIES, SUPERBLOCKS, StateDevice
from test_cluster_command import PARAMETERS, TOP, UNIT, command, server  # noqa: F401
from test_device_setup import (BACKSTORE, LOCKSPACE, MIB, STOCK_FILE, machine, ready,  # noqa: F401
                               with_disk)
from test_device_state import (MIGRATE, joined, migrate, refuses_to_migrate, save,  # noqa: F401
                               status, table)

# The fixtures are imported, and then named as arguments.
# flake8: noqa: F811
INIT, JOIN = ("cluster", "init", "/dev/sdb"), ("cluster", "join", "/dev/sdb")
MIGRATE_TO_DISK = "cluster", "migrate", "/dev/sdb"


def save_config(machine, **backstore):
    machine.write("etc/target/saveconfig.json", json.dumps({"storage_objects": [backstore]}))


@pytest.mark.parametrize("dbroot", ["/etc/target", "/etc/rtslib-fb-target", "/etc/own"])
def test_stock_registrations_are_not_left_behind(ready, dbroot):
    if dbroot == "/etc/own":
        ready.write("sys/kernel/config/target/dbroot", f"{dbroot}\n")
    ready.write(f"{dbroot[1:]}/pr/aptpl_idle", "No Registrations or Reservations\n")
    ready.write(f"{dbroot[1:]}/pr/aptpl_s0", STOCK_FILE)
    for words in JOIN, MIGRATE_TO_DISK:
        assert f"{dbroot}/pr/aptpl_s0" in ready.refuses(*words)
    save(ready, "other")
    assert "without cluster=1" in refuses_to_migrate(ready, MIGRATE_TO_DISK)
    save(ready, "s0")
    ready.does(*MIGRATE_TO_DISK)
    ready.does(*JOIN)


def test_a_forced_migration_names_the_stock_file_that_it_leaves(machine):
    save(machine, "other")
    machine.write("etc/target/pr/aptpl_s0", STOCK_FILE)
    assert "aptpl_s0, are left behind" in migrate(machine)


def test_a_unit_of_the_same_serial_on_the_device_is_not_this_servers_state(with_disk):
    save(with_disk, "s0")
    with_disk.does(*MIGRATE_TO_DISK)
    save(with_disk, "s0")
    assert "has not been migrated" in with_disk.refuses(*JOIN)
    shutil.rmtree(with_disk.path / "state/s0")
    with_disk.serve()
    with_disk.write(f"{UNIT}/state", STOCK_FILE)
    assert "block/disk0 has reservations" in with_disk.refuses(*JOIN)


def test_join_advises_loading_the_module_before_saving(ready):
    ready.serve()
    shutil.rmtree(ready.path / "sys/module")
    shutil.rmtree(ready.path / "sys/kernel/config/lio_pr")
    ready.write("sys/kernel/config/target/core/iblock_0/disk0/pr/res_pr_registered_i_pts", "Key: 0xa\n")
    for words in JOIN, MIGRATE_TO_DISK:
        assert "load lio_pr without cluster=1, run lio-pr save" in ready.refuses(*words)


def test_join_warns_of_a_saved_backstore_that_the_device_lacks(with_disk):
    save(with_disk, "s0")
    with_disk.does(*MIGRATE_TO_DISK)
    for serial in "s0", "new":
        save_config(with_disk, wwn=serial)
        assert (f"{serial} has no state on the device" in with_disk.does(*JOIN)) == (serial == "new")


def test_join_refuses_a_device_that_has_shrunk(ready):
    os.truncate(ready.image, 12 * MIB)
    assert ready.tree.run("sh", "-c", 'PATH=$PATH:/usr/sbin; losetup -c "$0"', ready.disk).returncode == 0
    assert "16 MiB or more" in ready.refuses(*JOIN, "--force")


def test_the_remedy_for_a_migration_to_a_device_that_was_erased_works(machine):
    save(machine, "a")
    (machine.path / "state/never saved").mkdir()
    saved = table(machine, "state/a")
    migrate(machine)
    assert "Erased the state of 1 unit(s)" in machine.does("cluster", "init", "image", "--force")
    for _ in range(2):
        remedy = re.search("((find|rm) .*) and repeat", refuses_to_migrate(machine, MIGRATE))[1]
        assert machine.tree.run("sh", "-c", remedy, PATH="/usr/bin:/bin").returncode == 0
    migrate(machine)
    assert table(machine, "image", "a") == saved


@pytest.mark.parametrize("offset", [4096, 8192, 8192 + 16, 5 * MIB, 16 * MIB - 1])
def test_data_behind_a_blank_sector_is_erased_only_if_forced(with_disk, offset):
    with_disk.patch(offset, b"x" * min(16, 16 * MIB - offset))
    save(with_disk, "a")
    for words in INIT, MIGRATE_TO_DISK:
        assert "holds data" in with_disk.refuses(*words)
    with_disk.does(*INIT, "--force")


def test_a_format_that_ended_before_its_superblocks_can_be_repeated(ready):
    for block in SUPERBLOCKS:
        ready.patch(block * 4096, bytes(4096))
    ready.does(*INIT)


def test_a_disk_in_the_saved_configuration_is_refused_even_if_forced(ready):
    save(ready, "a")
    (ready.path / "dev/disk/by-id/wwn-0x6").symlink_to("../../sdb")
    save_config(ready, wwn="a", dev="/dev/disk/by-id/wwn-0x6")
    for words in INIT, JOIN, MIGRATE_TO_DISK:
        assert "saveconfig.json has as /dev/disk/by-id/wwn-0x6" in ready.refuses(*words, "--force")


@pytest.mark.parametrize("info", ["File: /dev/other  Size: 1", "Major: 240 Minor: 1  CLAIMED: IBLOCK"])
@pytest.mark.parametrize("exported", ["whole", "partition", "sibling"])
def test_a_disk_that_overlaps_an_exported_one_is_refused(with_disk, info, exported):
    """Nothing opens /dev/other. The two have one parent in this sysfs."""
    number = os.stat(with_disk.disk).st_rdev
    os.mknod(with_disk.path / "dev/other", stat.S_IFBLK, os.makedev(240, 1))
    with_disk.serve()
    with_disk.write(f"{BACKSTORE}/info", f"Status: ACTIVATED\n {info}\n")
    with_disk.write("sys/dev/block/dev", {"whole": "240:1", "sibling": "240:0",
                                          "partition": f"{os.major(number)}:{os.minor(number)}"}[exported])
    if exported != "whole":
        with_disk.write("sys/dev/block/240:1/partition", "1")
    if exported != "partition":
        with_disk.sysfs("partition", "2")
    if exported == "sibling":
        with_disk.does(*INIT)
    else:
        assert "backstore block/disk0" in with_disk.refuses(*INIT, "--force")


def test_an_exported_state_device_is_critical(joined):
    joined.write(f"{BACKSTORE}/info", "Status: ACTIVATED\n TCM FILEIO ID: 0  File: /dev/sdb  Size: 1\n")
    words = "/dev/sdb: the state device is also the backstore block/disk0"
    assert [words in row["problem"] for row in status(joined)["problems"]] == [True]
    assert f"critical: server: {words}" in joined.lio_pr("check").stdout


def test_a_blank_disk_may_be_the_overwritten_device_of_servers_that_run(ready):
    ready.does(*JOIN)
    ready.patch(0, bytes(16 * MIB))
    ready.write("groups", LOCKSPACE)
    assert "restart nothing" in ready.refuses(*INIT, "--force")
    ready.write(f"{PARAMETERS}/state_device", "/dev/sdc\n")
    assert "If it is another disk, use --force" in ready.refuses(*INIT)
    ready.does(*INIT, "--force")


def test_init_waits_for_a_server_that_is_leaving_the_lockspace(machine):
    machine.write("groups", LOCKSPACE)
    machine.tree.program("bin/corosync-cpgtool", "cat groups; : >groups")
    machine.does("cluster", "init", "image")


def test_tables_that_outlive_their_device_are_to_be_exported(joined):
    device = StateDevice(joined.disk)
    for ruin in (lambda: device.damage(*DIRECTORIES), lambda: device.damage(*SUPERBLOCKS),
                 lambda: device.write(0, bytes(4096))):
        ruin()
        [row] = status(joined)["problems"]
        assert "restart nothing" in row["remedy"] and "lio-pr export" in row["remedy"]
    assert "restart nothing" in joined.lio_pr("check").stdout
    joined.write(f"{UNIT}/health", "unavailable\n")
    assert "restart nothing" not in joined.lio_pr("cluster", "status").stdout


def test_status_prints_a_remedy_once(joined):
    remedy = "start corosync and dlm"
    for name, text in {"quorum": "", "status": "", f"{UNIT}/health": "unavailable\n",
                       f"{UNIT}/cause": "no-dlm-controld\n",
                       f"{UNIT}/diagnosis": f"dlm_controld is not running: {remedy} (-ENOTCONN)\n"}.items():
        joined.write(name, text)
    said = joined.lio_pr("cluster", "status").stdout
    assert (said.count("is not running"), said.count(remedy)) == (3, 1)


def test_the_remedy_for_a_dead_servers_record_covers_saveconfig_and_warns_of_an_open_unit(joined):
    said = joined.refuses(*INIT, "--force")
    assert "run targetcli saveconfig, and run lio-pr forget --force theirs" in said
    assert "it then starts open to fenced hosts" in said


@pytest.mark.parametrize("words", ["init", "init sdb", "init sdb --force", "join", "join sdb", "migrate"])
def test_a_missing_or_bare_name_gets_a_hint(machine, words):
    done = machine.lio_pr("cluster", *words.split())
    assert done.returncode and " /dev" in done.stdout


def test_a_forced_init_without_a_name_says_what_it_marked_and_how_to_undo_it(machine):
    said = machine.does("cluster", "init", "--force")
    assert "WARNING: no device was named" in said and f"rm {machine.path}/state/.cluster" in said
    assert "WARNING" not in machine.does("cluster", "init", "--force")


def test_inspect_reads_a_fifo_but_does_not_wait_for_ever_for_a_writer(machine):
    os.mkfifo(machine.path / "fifo")
    assert "nothing was written" in machine.refuses("inspect", "fifo")
    done = machine.run("sh", "-c", 'cat "$1" >fifo & "$0" inspect fifo', TOP / "build/lio-pr",
                       TOP / "tests/samples/state-v2")
    assert done.returncode == 0 and "sound" in done.stdout


def test_check_warns_of_a_server_with_a_dlm_that_may_have_skipped_join(machine):
    def findings():
        return [row["severity"] for row in json.loads(machine.lio_pr("check", "--json").stdout)["findings"]
                if "lacks cluster=1" in row["problem"]]

    machine.serve()
    machine.write(f"{PARAMETERS}/cluster", "N\n")
    assert findings() == ["warning"]
    machine.write("status", "cannot connect\n")
    assert findings() == []


def test_an_export_is_not_written_to_a_block_device(with_disk):
    assert "is a block device" in with_disk.refuses("export", "--all", "/dev/sdb")
