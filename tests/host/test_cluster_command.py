# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr cluster, with plain files for /sys and stand-ins for the cluster's tools."""
import json
import os
import pathlib
import shutil
import subprocess

import pytest

TOP = pathlib.Path(__file__).resolve().parents[2]
PARAMETERS = "sys/module/lio_pr/parameters"
UNIT = "sys/kernel/config/lio_pr/iblock_0/disk0"
QUORUM = """Quorum information
------------------
Nodes:            2
Node ID:          1
Ring ID:          1.9
Quorate:          Yes

Membership information
----------------------
    Nodeid      Votes    Qdevice Name
         1          1    A,V,NMW one (local)
         2          1    A,V,NMW two
         0          1            Qdevice
"""
DLM = """cluster nodeid 1 quorate 1 ring seq 9 9
daemon now 50 fence_pid 0
node 1 M add 10 rem 0 fail 0 fence 0 at 0 0
node 2 M add 11 rem 0 fail 0 fence 0 at 0 0
node 3 X add 11 rem 20 fail 20 fence 30 at 1 99
"""
ROSTER = """server 1 00000000000000aa 1 one
port iqn.x,t,0x0001 1 claimed
login iqn.host iqn.x,t,0x0001
server 1 00000000000000bb 2 two
port iqn.x,t,0x0002 2 claimed
"""


@pytest.fixture(scope="module", autouse=True)
def command():
    subprocess.run(["make", "-s", "-C", TOP / "tools"], check=True)
    if subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("this machine allows no mount namespace")


@pytest.fixture
def server(tree):
    """One of a healthy pair."""
    backstore = "sys/kernel/config/target/core/iblock_0/disk0"
    for name, text in {
            f"{PARAMETERS}/cluster": "Y\n", f"{PARAMETERS}/state_dir": f"{tree.path}/state\n",
            "state/.cluster": "", f"{backstore}/enable": "1\n",
            f"{backstore}/wwn/vpd_unit_serial": "T10 VPD Unit Serial Number: s0\n",
            f"{UNIT}/health": "ok\n", f"{UNIT}/diagnosis": "its own cause\n", f"{UNIT}/load": "",
            f"{UNIT}/aptpl": "0\n", f"{UNIT}/save": "", f"{UNIT}/servers": ROSTER,
            "sys/kernel/config/dlm/cluster/spaces/lio_pr/nodes/1/nodeid": "1\n",
            "quorum": QUORUM, "status": DLM, "dump_config": "protocol=tcp\nenable_fencing=1\n"}.items():
        tree.write(name, text)
    tree.program("bin/corosync-quorumtool", "cat quorum")
    tree.program("bin/dlm_tool", 'cat "$1"')
    tree.program("bin/modprobe", f"echo options lio_pr state_dir={tree.path}/state")
    return tree


def cluster(server, *arguments):
    return server.run("unshare", "-rm", "sh", "-c", 'mount --bind sys /sys && exec "$@"', "sh",
                      TOP / "build/lio-pr", "cluster", *arguments)


def status(server):
    done = cluster(server, "status", "--json")
    report = json.loads(done.stdout)
    assert done.returncode == bool(report["problems"])
    assert all(row["remedy"] for row in report["problems"] + report["warnings"])
    return report


def test_a_healthy_cluster_is_described(server):
    assert status(server) == {
        "node": 1, "quorate": True, "fencing": True, "problems": [], "warnings": [],
        "members": [{"node": 1, "name": "one", "lockspace": True},
                    {"node": 2, "name": "two", "lockspace": False}],
        "units": [{"name": "block/disk0", "serial": "s0", "health": "ok", "servers": [
            {"node": node, "name": name, "protocol": 1,
             "ports": [{"name": f"iqn.x,t,0x000{node}", "rtpi": node, "standing": "claimed"}]}
            for node, name in [(1, "one"), (2, "two")]]}]}
    assert cluster(server, "status").stdout.splitlines()[-1].split() == [
        "block/disk0", "ok", "2", "two", "iqn.x,t,0x0002", "2", "claimed"]


@pytest.mark.parametrize("file, text, words", [
    ("sys/module", None, "module is not loaded"),
    ("state", None, "is not marked"),
    (f"{PARAMETERS}/cluster", "N\n", "without cluster=1"),
    ("quorum", "Cannot initialize CMAP service\n", "corosync is not running"),
    ("status", "cannot connect to dlm_controld\n", "dlm_controld is not running"),
    ("quorum", QUORUM.replace("Yes", "No"), "no quorum"),
    ("dump_config", "enable_fencing=0\n", "fencing is switched off"),
    ("status", DLM + "fence 3 nodedown pid 7 actor 1 fail 9 fence 0 now 12\n", "node 3 to be fenced"),
    ("bin/dlm_tool", "#!/bin/sh\nexec sleep 60\n", "dlm_controld does not answer"),
    (f"{UNIT}/health", "unavailable\n", "block/disk0 is unavailable: its own cause"),
    (f"{UNIT}/servers", ROSTER + "port iqn.x,t,0x0001 1 refused\n", "0x0001 is refused on two")],
    ids=lambda value: str(value)[:24].split("\n")[0])
def test_each_problem_is_named_alone(server, file, text, words):
    if text is None:
        shutil.rmtree(server.path / file)
    else:
        server.write(file, text)
    assert [words in row["problem"] for row in status(server)["problems"]] == [True]


def test_a_shared_relative_identifier_is_only_a_warning(server):
    server.write(f"{UNIT}/servers", ROSTER.replace("2 claimed", "1 claimed"))
    report = status(server)
    assert not report["problems"]
    assert ["identifier 1" in row["problem"] for row in report["warnings"]] == [True]


def test_no_unit_is_asked_after_one_that_is_slow(server):
    server.write("sys/kernel/config/target/core/iblock_0/disk1/enable", "1\n")
    server.write(f"{UNIT}/../disk1/health", "ok\n")
    health = server.path / UNIT / "health"
    health.unlink()
    os.mkfifo(health)
    with subprocess.Popen(["timeout", "30", "sh", "-c", 'exec >"$0"; sleep 3.2; echo unavailable', health]):
        report = status(server)
    assert [unit["health"] for unit in report["units"]] == ["unavailable", "unknown"]
    assert "block/disk0 does not answer" in report["problems"][-1]["problem"]


def test_a_name_cannot_steer_the_terminal(server):
    server.write("quorum", QUORUM.replace("two", "\x1b[2J"))
    assert "\\x1b[2J" in cluster(server, "status").stdout


def test_a_single_server_is_told_so(server):
    server.write(f"{PARAMETERS}/cluster", "N\n")
    (server.path / "state/.cluster").unlink()
    assert [row["problem"] for row in status(server)["problems"]] == ["this server is not in a cluster"]


def test_init_needs_no_module_keeps_the_state_and_may_be_repeated(server):
    shutil.rmtree(server.path / "sys/module")
    (server.path / "state/.cluster").unlink()
    server.write("state/s0/state", "kept")
    for _ in range(2):
        done = cluster(server, "init")
        assert done.returncode == 0 and "not on a cluster file system" in done.stdout
        assert sorted(path.name for path in (server.path / "state").iterdir()) == [".cluster", "s0"]
    assert (server.path / "state/s0/state").read_text() == "kept"


def test_init_makes_no_directory_where_a_mount_may_be_missing(server):
    done = cluster(server, "init", "absent")
    assert done.returncode == 1 and "mount the shared file system" in done.stdout
    assert not (server.path / "absent").exists()


def test_init_saves_and_closes_a_single_servers_units_only_if_the_directory_is_theirs(server):
    server.write(f"{PARAMETERS}/cluster", "N\n")
    (server.path / "state/.cluster").unlink()
    assert cluster(server, "init", "demo").returncode == 0
    assert [(server.path / UNIT / name).read_text() for name in ("save", "load")] == ["", ""]
    done = cluster(server, "init")
    assert [(server.path / UNIT / name).read_text() for name in ("save", "load")] == ["1\n", "1\n"]
    assert "reload it with cluster=1" in done.stdout
    assert done.returncode == 1 and "block/disk0 has not closed" in done.stdout
