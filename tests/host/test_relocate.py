# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr relocate while the target is stopped, with a bind mount for the storage that fails over."""
import os

import pytest

from test_cluster_command import TOP, command, inside  # noqa: F401


@pytest.fixture
def server(tree):
    tree.write("sys/module/lio_pr/parameters/state_dir", f"{tree.path}/state/\n")
    tree.write("etc/lio-pr.conf", "always_persist = yes\n")
    tree.write("state/s%200/state", "local")
    for name in "disk", "shared":
        (tree.path / name).mkdir()
    return tree


def relocate(server, *arguments, mounted=True):
    return inside(server, "sh", "-c", "mount --bind disk shared && " * mounted + 'exec "$@"', "sh",
                  TOP / "build/lio-pr", "relocate", *arguments)


def files(server):
    return {path: path.read_text() for folder in ("state", "disk", "shared")
            for path in (server.path / folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("unit, link", [("s 0", "state/s%200"), ("--all", "state")])
def test_the_state_moves_behind_a_link_and_a_second_run_changes_nothing(server, unit, link):
    assert relocate(server, unit, "shared").returncode == 0
    assert os.readlink(server.path / link) == f"{server.path}/shared/lio-pr{link[5:]}"
    assert (server.path / "disk/lio-pr/s%200/state").read_text() == "local"
    before = files(server)
    assert [relocate(server, unit, "shared", mounted=each).returncode for each in (True, False)] == [0, 0]
    assert files(server) == before and not any((server.path / "shared").iterdir())


@pytest.mark.parametrize("there, arguments, mounted, words", [
    ("disk/lio-pr/s%200/state", ["s 0", "shared"], True, "differ"),
    ("disk/lio-pr/s%200/state", ["--all", "shared"], True, "differ"),
    (None, ["--all", "shared"], False, "has saved state, but nothing is mounted"),
    ("shared/file", ["s 0", "shared", "--force"], False, "neither mounted storage nor an empty directory"),
    (None, ["s 0", "shared/lio-pr"], True, "name the storage's mount point"),
    (None, ["block/disk0", "shared"], True, "give its serial"),
    (None, ["disk0", "shared"], False, "give its serial"),
    ("state/.cluster", ["--all", "shared"], True, "in a cluster"),
    ("state/lio-pr.not-mounted~s1", ["--all", "shared"], True, "is not mounted"),
    ("sys/kernel/config/target/core/iblock_0/disk0/enable", ["disk0", "shared"], True, "has no serial")])
def test_what_could_lose_a_table_is_refused_and_changes_nothing(server, there, arguments, mounted, words):
    if there:
        server.write(there, "other")
    before = files(server)
    done = relocate(server, *arguments, mounted=mounted)
    assert done.returncode == 1 and words in done.stdout
    assert files(server) == before and not (server.path / "state/s%200").is_symlink()


def test_force_keeps_both_tables_and_uses_the_shared_one(server):
    server.write("disk/lio-pr/s%200/state", "shared")
    assert relocate(server, "s 0", "shared", "--force").returncode == 0
    assert sorted(files(server).values()) == ["local", "shared"]
    assert (server.path / "disk/lio-pr/s%200/state").read_text() == "shared"


def test_a_link_whose_state_has_not_come_yet_is_left_dangling(server):
    assert relocate(server, "s1", "shared", "--serial", mounted=False).returncode == 0
    done = relocate(server, "s1", "shared")
    assert done.returncode == 1 and "is missing" in done.stdout
    assert not any((server.path / "disk").iterdir())


def test_a_run_that_was_interrupted_before_the_copy_is_finished_only_where_the_state_is(server):
    far = server.path / "disk/lio-pr/s%200"
    far.mkdir(parents=True)
    (far / "state").symlink_to(server.path / "state/.aside/state")
    (server.path / "state/s%200").rename(server.path / "elsewhere")
    (server.path / "state/s%200").symlink_to(server.path / "shared/lio-pr/s%200")
    done = relocate(server, "s 0", "shared")
    assert done.returncode == 1 and "has not been copied yet" in done.stdout
    (server.path / "elsewhere").rename(server.path / "state/.aside")
    assert relocate(server, "s 0", "shared").returncode == 0
    assert [(far / "state").is_symlink(), (far / "state").read_text()] == [False, "local"]
