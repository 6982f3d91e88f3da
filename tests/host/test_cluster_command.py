# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr cluster, with plain files for /sys and stand-ins for the cluster's tools."""
import json
import os
import pathlib
import shutil
import struct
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
MEMBER_LIST = """server 1 00000000000000aa 1 one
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
            f"{UNIT}/aptpl": "0\n", f"{UNIT}/save": "", f"{UNIT}/servers": MEMBER_LIST,
            "sys/kernel/config/dlm/cluster/spaces/lio_pr/nodes/1/nodeid": "1\n",
            "quorum": QUORUM, "status": DLM, "dump_config": "protocol=tcp\nenable_fencing=1\n"}.items():
        tree.write(name, text)
    tree.write("etc/dlm/dlm.conf", "fence_all /bin/sh\n")
    tree.program("bin/corosync-quorumtool", "cat quorum")
    tree.program("bin/dlm_tool", 'cat "$1"')
    tree.program("bin/modprobe", f"echo options lio_pr state_dir={tree.path}/state")
    return tree


def inside(server, *command):
    return server.run("unshare", "-rm", "sh", "-c",
                      'mount --bind sys /sys && mount --bind etc /etc && exec "$@"', "sh", *command)


def lio_pr(server, *arguments):
    return inside(server, TOP / "build/lio-pr", *arguments)


def cluster(server, *arguments):
    return lio_pr(server, "cluster", *arguments)


def status(server):
    done = cluster(server, "status", "--json")
    report = json.loads(done.stdout)
    assert done.returncode == bool(report["problems"])
    assert all(row["remedy"] for row in report["problems"] + report["warnings"])
    return report


def test_a_healthy_cluster_is_described(server):
    assert status(server) == {
        "node": 1, "quorate": True, "fencing": True, "device": None, "problems": [], "warnings": [],
        "members": [{"node": 1, "name": "one", "lockspace": True},
                    {"node": 2, "name": "two", "lockspace": False}],
        "other_units": [],
        "units": [{"name": "block/disk0", "path": "block/disk0", "serial": "s0", "health": "ok", "servers": [
            {"node": node, "name": name, "protocol": 1, "condition": "serving",
             "ports": [{"name": f"iqn.x,t,0x000{node}", "rtpi": node, "standing": "claimed"}]}
            for node, name in [(1, "one"), (2, "two")]], "absent_servers": [], "holds": []}]}
    assert cluster(server, "status").stdout.splitlines()[-1].split() == [
        "block/disk0", "ok", "2", "two", "iqn.x,t,0x0002", "2", "claimed"]


@pytest.mark.parametrize("file, text, words", [
    ("sys/module", None, "module is not loaded"),
    ("state", None, "has no .cluster file"),
    (f"{PARAMETERS}/cluster", "N\n", "without cluster=1"),
    ("quorum", "Cannot initialize CMAP service\n", "corosync is not running"),
    ("status", "cannot connect to dlm_controld\n", "dlm_controld is not running"),
    ("quorum", QUORUM.replace("Yes", "No"), "no quorum"),
    ("dump_config", "enable_fencing=0\n", "fencing is switched off"),
    ("status", DLM + "fence 3 nodedown pid 7 actor 1 fail 9 fence 0 now 12\n", "node 3 to be fenced"),
    ("bin/dlm_tool", "#!/bin/sh\nexec sleep 60\n", "dlm_controld does not answer"),
    (f"{UNIT}/health", "unavailable\n", "block/disk0 is unavailable: its own cause"),
    (f"{UNIT}/servers", MEMBER_LIST + "port iqn.x,t,0x0001 1 refused\n", "0x0001 is refused on two")],
    ids=lambda value: str(value)[:24].split("\n")[0])
def test_each_problem_is_named_alone(server, file, text, words):
    if text is None:
        shutil.rmtree(server.path / file)
    else:
        server.write(file, text)
    assert [words in row["problem"] for row in status(server)["problems"]] == [True]


def test_a_shared_relative_identifier_is_only_a_warning(server):
    server.write(f"{UNIT}/servers", MEMBER_LIST.replace("2 claimed", "1 claimed"))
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
        done = cluster(server, "init", "--force")
        assert done.returncode == 0 and "not on a cluster file system" in done.stdout
        assert sorted(path.name for path in (server.path / "state").iterdir()) == [".cluster", "s0"]
    assert (server.path / "state/s0/state").read_text() == "kept"


@pytest.mark.parametrize("clustered", "YN")
def test_init_refuses_a_local_file_system_and_touches_nothing(server, clustered):
    server.write(f"{PARAMETERS}/cluster", f"{clustered}\n")
    (server.path / "state/.cluster").unlink()
    done = cluster(server, "init")
    assert done.returncode == 1 and "mount the shared file system" in done.stdout
    assert "--force" not in done.stdout and not list((server.path / "state").iterdir())
    assert [(server.path / UNIT / name).read_text() for name in ("save", "load")] == ["", ""]
    assert "lio-pr cluster init" not in cluster(server, "status").stdout


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_init_makes_no_directory_where_a_mount_may_be_missing(server, flags):
    done = cluster(server, "init", "absent", *flags)
    assert done.returncode == 1 and "mount the shared file system" in done.stdout
    assert not (server.path / "absent").exists()


@pytest.mark.parametrize("aptpl", "01")
def test_init_saves_and_closes_a_single_servers_units_only_if_the_directory_is_theirs(server, aptpl):
    server.write(f"{UNIT}/aptpl", aptpl)
    server.write(f"{PARAMETERS}/cluster", "N\n")
    (server.path / "state/.cluster").unlink()
    assert cluster(server, "init", "demo", "--force").returncode == 0
    assert [(server.path / UNIT / name).read_text() for name in ("save", "load")] == ["", ""]
    done = cluster(server, "init", "--force")
    assert [(server.path / UNIT / name).read_text() for name in ("save", "load")] == ["1\n", "1\n"]
    assert "reload it with cluster=1" in done.stdout
    assert done.returncode == 1 and "block/disk0 has not closed" in done.stdout


def findings(server):
    return json.loads(lio_pr(server, "check", "--json").stdout)["findings"]


@pytest.mark.parametrize("file, text", [
    ("etc/dlm/dlm.conf", "fence_all /bin/sh\nenable_fencing=yes\n"),
    ("etc/dlm/dlm.conf", "fence_all /no/such/agent\n"),
    ("etc/dlm/dlm.conf", ""),
    ("etc/default/dlm", "DLM_CONTROLD_OPTS=-s0\n"),
    ("dump_config", "enable_fencing=1\nenable_startup_fencing=0 (cli option)\n"),
    ("dump_config", "enable_fencing=1\nenable_quorum_lockspace=0 (set_config)\n")])
def test_the_command_and_the_guard_say_the_same_of_fencing(server, file, text):
    server.write(file, text)
    report, guard = status(server), inside(server, TOP / "packaging/system/check-fencing")
    assert not report["fencing"] and guard.returncode == 1
    assert [f"{row['problem']}: {row['remedy']}\n" for row in report["problems"]] == [guard.stdout]
    assert [row["severity"] for row in findings(server) if row["code"] == "cluster"] == ["critical"]
    assert "lio_pr_cluster_fencing 0\n" in lio_pr(server, "metrics").stdout


def test_a_colon_in_a_fencing_problem_does_not_begin_its_remedy(server):
    server.write("etc/dlm/dlm.conf", "fence_all /no/agent:\n")
    [row] = status(server)["problems"]
    assert row["problem"].startswith("the fence agent /no/agent: does not exist")
    assert row["remedy"].startswith("install it")


@pytest.mark.parametrize("health", ["ok", "unavailable"])
def test_a_shared_unit_that_enforces_nothing_still_has_its_health_reported(server, health):
    diagnosis, unwell = "its peers enforce reservations: set emulate_pr=1", health != "ok"
    server.write("sys/kernel/config/target/core/iblock_0/disk0/attrib/emulate_pr", "0\n")
    for name, text in {"enforcing": "0", "health": health, "diagnosis": diagnosis,
                       "cause": "reservations-off" if unwell else "none"}.items():
        server.write(f"{UNIT}/{name}", f"{text}\n")
    report = status(server)
    assert [(unit["health"], len(unit["servers"])) for unit in report["units"]] == [(health, 2)]
    assert [row["remedy"] for row in report["problems"]] == [
        "set emulate_pr=1 and pgr_support=1 on this server"] * unwell
    assert [row["code"] for row in findings(server) if row["unit"]] == [health if unwell else "not-ours"]
    row, = json.loads(lio_pr(server, "list", "--json").stdout)
    assert [row["ours"], row["health"], row["reason"]] == [
        False, health, diagnosis if unwell else "emulate_pr is 0"]
    assert (diagnosis if unwell else "does not serve") in lio_pr(server, "show", "disk0").stdout
    assert f'state="{health}"}} 1\n' in lio_pr(server, "metrics").stdout


def test_a_single_servers_unit_that_enforces_nothing_has_no_health(server):
    server.write(f"{PARAMETERS}/cluster", "N\n")
    server.write("sys/kernel/config/target/core/iblock_0/disk0/attrib/emulate_pr", "0\n")
    server.write(f"{UNIT}/health", "unavailable\n")
    assert json.loads(lio_pr(server, "list", "--json").stdout)[0]["health"] is None


def test_a_sessions_server_is_no_part_of_its_port(server):
    server.write(f"{UNIT}/state", "".join(f"{line}\n" for line in (
        "PR_REG_START: 0", "initiator_fabric=iSCSI", "initiator_node=iqn.host",
        "initiator_sid=00023d000001", "sa_res_key=10", "res_holder=1", "res_type=05", "res_scope=00",
        "res_all_tg_pt=0", "mapped_lun=0", "target_fabric=iSCSI", "target_node=iqn.x", "tpgt=1",
        "port_rtpi=1", "target_lun=0", "PR_REG_END: 0")))
    server.write(f"{UNIT}/fences", "")
    row, = json.loads(lio_pr(server, "inspect", f"{UNIT}/state", "--json").stdout)["registrations"]
    server.write(f"{UNIT}/sessions", f"{row['initiator']} {row['target_port']} one\n"
                 f"{row['initiator']} iscsi/iqn.x/2 two\n")
    assert [each["problem"].split(" through ")[1] for each in findings(server)
            if each["code"] == "unregistered-path"] == ["iscsi/iqn.x/2 on two is not registered"]


def refusal_of_large(command):
    return "is not a state file" if command.startswith("inspect") else "File too large"


@pytest.mark.parametrize("head", [b"", b"{", b"PR_REG_START: 0\n", struct.pack("4096x") + b"junk"],
                         ids=["nothing", "json", "lio", "junk"])
@pytest.mark.parametrize("command", ["inspect huge", "import disk0 huge", "defaults huge"])
def test_a_huge_sparse_file_is_refused_unread(server, command, head):
    (server.path / "huge").write_bytes(head)
    os.truncate(server.path / "huge", 1930 << 20)
    done = inside(server, "prlimit", f"--as={200 << 20}", TOP / "build/lio-pr", *command.split())
    assert done.returncode == 1 and refusal_of_large(command) in done.stdout


@pytest.mark.parametrize("command", ["inspect /dev/zero", "import disk0 /dev/zero", "defaults /dev/zero",
                                     "inspect junk"])
def test_a_large_file_without_a_header_is_refused(server, command):
    (server.path / "junk").write_bytes(b"x" * (17 << 20))
    done = inside(server, "prlimit", f"--as={200 << 20}", TOP / "build/lio-pr", *command.split())
    assert done.returncode == 1 and refusal_of_large(command) in done.stdout


@pytest.mark.parametrize("script", ['"$0" inspect large', 'cat large | "$0" inspect -'])
def test_a_large_export_is_still_read(server, script):
    server.write("large", "{" + " " * (17 << 20) + '}')
    done = inside(server, "sh", "-c", script, TOP / "build/lio-pr")
    assert "format: it is missing" in done.stdout


def test_every_finding_of_check_has_a_metric(server):
    server.write("dump_config", "enable_fencing=0\n")
    server.write("quorum", QUORUM.replace("Yes", "No"))
    server.write(f"{UNIT}/health", "lost\n")
    server.write("etc/lio-pr.conf", "colour = red\n")
    codes = [each["code"] for each in json.loads(lio_pr(server, "check", "--json").stdout)["findings"]
             if each["severity"] == "critical"]
    assert sorted(codes) == ["bad-defaults", "cluster", "cluster", "cluster", "lost"]
    assert {'lio_pr_finding{code="bad-defaults",severity="critical"} 1',
            'lio_pr_finding{code="cluster",severity="critical"} 3',
            'lio_pr_finding{unit="block/disk0",path="block/disk0",code="lost",severity="critical"} 1',
            'lio_pr_findings{severity="critical"} 5',
            "lio_pr_checked 1"} <= set(lio_pr(server, "metrics").stdout.splitlines())


def test_check_warns_of_a_backstore_on_drbd_until_its_state_is_elsewhere(server):
    def warned():
        found = inside(server, "sh", "-c", f"{mount} {TOP}/build/lio-pr check --json").stdout
        return [each["unit"] for each in json.loads(found)["findings"]
                if each["code"] == "state-not-replicated"]

    (server.path / "state/.cluster").unlink()
    mount = ""
    for name, text in {f"{PARAMETERS}/cluster": "N\n", f"{PARAMETERS}/state_dir": "/var/lib/lio-pr\n",
                       "sys/block/drbd0/dev": "147:0\n", "sys/dev/block/253:1/dev": "253:1\n",
                       "sys/dev/block/253:1/slaves/drbd0/dev": "147:0\n"}.items():
        server.write(name, text)
    for major, minor, expected in (8, 16, []), (147, 0, ["block/disk0"]), (253, 1, ["block/disk0"]):
        server.write("sys/kernel/config/target/core/iblock_0/disk0/info",
                     f"UDEV PATH: /dev/x  readonly: 0\n    Major: {major} Minor: {minor}  CLAIMED: IBLOCK\n")
        assert warned() == expected
    server.write(f"{PARAMETERS}/state_dir", f"{server.path}/state\n")
    mount = "mount -t tmpfs shared state && "
    assert warned() == []
    for line, expected in ("ext4 defaults", ["block/disk0"]), ("ext4 noauto", []), ("nfs defaults", []):
        server.write("etc/fstab", f"/dev/sdb {server.path}/state {line} 0 0\n")
        assert warned() == expected
