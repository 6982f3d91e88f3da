# SPDX-License-Identifier: GPL-2.0-only
"""What keeps a careless lio-pr cluster init, join or migrate from losing data or a fence."""
import json
import os
import re
import shutil

import pytest

from test_cluster_command import UNIT, command, server  # noqa: F401
from test_device_setup import MIB, STOCK_FILE, machine, ready, with_disk  # noqa: F401
from test_device_state import MIGRATE, migrate, refuses_to_migrate, save, table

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
    machine.does("cluster", "init", "image", "--force")
    for _ in range(2):
        remedy = re.search("((find|rm) .*) and repeat", refuses_to_migrate(machine, MIGRATE))[1]
        assert machine.tree.run("sh", "-c", remedy, PATH="/usr/bin:/bin").returncode == 0
    migrate(machine)
    assert table(machine, "image", "a") == saved
