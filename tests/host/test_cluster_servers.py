# SPDX-License-Identifier: GPL-2.0-only
"""What lio-pr says and does about a unit's servers, with the stand-ins of test_cluster_command.py."""
import json
import shutil
import time

import pytest

from test_cluster_command import (DLM, PARAMETERS, QUORUM, TOP, UNIT, cluster, command,  # noqa: F401
                                  findings, inside, lio_pr, server, status)

CORE = "sys/kernel/config/target/core/iblock_0"
NAMES = {1: "one", 2: "two", 3: "three"}
NAA = "6001405aabbccddeeff0011223344556"
NODELIST = "".join(f"nodelist.node.{node - 1}.name (str) = {name}.storage.example\n"
                   f"nodelist.node.{node - 1}.nodeid (u32) = {node}\n"
                   f"nodelist.node.{node - 1}.ring0_addr (str) = 192.0.2.{node}\n"
                   for node, name in {1: "left", 2: "right", 3: "spare"}.items())
WRITTEN = "ports", "drained", "prefer", "forget_server"


class Pair:
    """The first of two servers, which both export disk0."""

    def __init__(self, tree):
        self.tree, self.write = tree, tree.write
        tree.write("nodelist", NODELIST)
        tree.program("bin/corosync-cmapctl", "cat nodelist")
        self.describe()

    def describe(self, *changes, unit=0, ports="cluster", active=1):
        """Each of changes alters a server. One that is "absent" is only remembered."""
        records, array = "", f"unit ports={ports} active={active} blocks=100 block_size=512 preferred=0\n"
        for node, change in enumerate(changes or ({}, {}), 1):
            it = {"state": "optimized" if active else "none", "drained": 0, "blocks": 100, "mismatch": "none",
                  "lun": 0} | change
            port = f"iscsi/iqn.x/{node}"
            if "absent" not in it:
                records += f"server 1 00aa {node} {NAMES[node]}\n"
                records += f"port {port} 1 claimed\n" * ("idle" not in it)
            if not {"absent", "old"} & it.keys():
                records += f"disk {it['blocks']} 512 0 ids\nlun {port} {it['lun']}\n"
                records += f"beneath {it['beneath']}\n" if "beneath" in it else ""
            if not {"new", "old"} & it.keys():
                array += (f"server node={node} name={NAMES[node]} group={node} state={it['state']} "
                          f"drained={it['drained']} blocks={it['blocks']} mismatch={it['mismatch']} "
                          f"own={int(node == 1)}\nport node={node} name={port} number={node}\n")
        for name, text in {"array": array, "servers": records, "health": "ok", "running": "0", "holds": "",
                           "last_error": "", **dict.fromkeys(WRITTEN, "")}.items():
            self.write(f"{UNIT[:-1]}{unit}/{name}", text)
        self.write(f"{CORE}/disk{unit}/enable", "1\n")
        self.write(f"{CORE}/disk{unit}/wwn/vpd_unit_serial", f"T10 VPD Unit Serial Number: s{unit}\n")
        lun = self.tree.path / f"{CORE}/../../iscsi/iqn.x/tpgt_1/lun/lun_{unit}"
        if not lun.exists():
            lun.mkdir(parents=True)
            (lun / "link").symlink_to(f"../../../../../core/iblock_0/disk{unit}")

    def path(self, attribute, unit=0):
        return self.tree.path / f"{UNIT[:-1]}{unit}/{attribute}"

    def written(self, attribute, units=1):
        return [self.path(attribute, unit).read_text().strip() for unit in range(units)]

    def refuse_writes(self, attribute, unit):
        self.path(attribute, unit).unlink()
        self.path(attribute, unit).symlink_to("/dev/full")

    def lose_second(self):
        self.write("quorum", QUORUM.replace("         2          1    A,V,NMW two\n", ""))
        self.write("status", DLM.replace("node 2 M", "node 2 X"))

    def found(self):
        """The codes of the problems and of the warnings, and all their text."""
        report = status(self.tree)
        lists = report["problems"], report["warnings"]
        return (*([row.get("code") for row in rows] for rows in lists),
                " ".join(f"{row['problem']}: {row['remedy']}" for rows in lists for row in rows))

    def cluster(self, *arguments, exits=0):
        done = cluster(self.tree, *arguments)
        assert done.returncode == exits, done.stdout
        return done.stdout

    def metrics(self):
        return set(lio_pr(self.tree, "metrics").stdout.splitlines())


@pytest.fixture
def pair(server):  # noqa: F811
    return Pair(server)


GONE = {"absent": 1, "state": "unavailable"}
DRAINED = {"drained": 1, "state": "standby"}
LABELS = 'unit="block/disk0",path="block/disk0"'


def test_status_gives_the_numbers_that_hosts_see(pair):
    pair.describe({}, {"state": "non-optimized"})
    assert pair.found() == ([], [], "")
    assert [line.split()[-5:] for line in pair.cluster("status").splitlines()[-2:]] == [
        ["iscsi/iqn.x/1", "1", "claimed", "1", "optimized"],
        ["iscsi/iqn.x/2", "2", "claimed", "2", "non-optimized"]]


def test_with_lios_ports_a_shared_number_is_still_a_warning(pair):
    pair.describe(ports="lio", active=0)
    problems, warnings, text = pair.found()
    assert [problems, warnings] == [[], [None]] and "identifier 1" in text


@pytest.mark.parametrize("servers, problems, warnings, words", [
    ([{}, GONE], ["server-missing"], [], "two no longer exports it, which leaves 1 server(s)"),
    ([{}, {"idle": 1, "state": "unavailable"}], ["server-missing"], [], "start the target on two"),
    ([{}, {"state": "unavailable"}], ["server-missing"], [], "two answers NOT READY"),
    ([{}, {}, GONE], [], ["server-missing"], "three is down, which leaves 2 server(s)"),
    ([{}], ["single-server"], [], "only one exports it"),
    ([{}, {"idle": 1, "new": 1}], ["single-server"], [], "only one exports it"),
    ([{}, DRAINED], [], ["drained"], "cluster resume on two"),
    ([{}, DRAINED | GONE], ["server-missing"], ["drained"], "two is drained"),
    ([DRAINED, GONE], ["all-drained", "server-missing"], [], "hosts have no path"),
    ([{"blocks": 200}, {}], [], ["size-behind"], "two is behind: it has 100 blocks, and one has 200"),
    ([{"blocks": 200}, {"blocks": 200}, GONE], [], ["server-missing", "size-behind"], "three is behind"),
    ([{}, {}, {"mismatch": "smaller", "blocks": 50, "state": "unavailable"}], ["mismatch"],
     ["server-missing"], "three has a smaller disk"),
    ([{}, {"lun": 3}], [], ["lun-differs"], "LUN 0 on one, but LUN 3 on two")],
    ids=lambda value: str(value)[:20])
def test_each_state_of_the_servers_has_its_finding(pair, servers, problems, warnings, words):
    pair.describe(*servers)
    found = pair.found()
    assert found[:2] == (problems, warnings) and words in found[2]


@pytest.mark.parametrize("ports, active", [("cluster", 1), ("lio", 0)])
def test_a_server_that_is_down_is_a_problem_and_keeps_its_port(pair, ports, active):
    pair.describe({}, GONE, ports=ports, active=active)
    pair.lose_second()
    assert pair.found()[:2] == (["server-missing"], [])
    assert "two     iscsi/iqn.x/2  2     down" in pair.cluster("status", exits=1)
    assert {f'lio_pr_cluster_unit_servers{{{LABELS},condition="serving"}} 1',
            f'lio_pr_cluster_unit_servers{{{LABELS},condition="down"}} 1',
            f'lio_pr_cluster_server_serving{{{LABELS},node="2",server="two"}} 0',
            f'lio_pr_finding{{{LABELS},code="server-missing",severity="critical"}} 1'} <= pair.metrics()


def test_a_server_whose_unit_is_unwell_does_not_count_itself_as_serving(pair):
    pair.describe({"state": "none"}, {"state": "none"})
    pair.write(f"{UNIT}/health", "unavailable")
    assert pair.found()[:2] == ([None], [])
    assert f'lio_pr_cluster_server_serving{{{LABELS},node="1",server="one"}} 0' in pair.metrics()


def test_ports_is_a_setting_and_a_default(pair):
    assert lio_pr(pair.tree, "set", "disk0", "Ports=lio").returncode == 0 and pair.written("ports") == ["lio"]
    pair.write("etc/lio-pr.conf", "ports = LIO\n")
    assert "\nports=lio\n" in lio_pr(pair.tree, "defaults").stdout


def test_one_server_is_only_a_warning_with_lios_ports(pair):
    pair.describe({}, ports="lio", active=0)
    assert pair.found()[:2] == ([], ["single-server"])


@pytest.mark.parametrize("second, words", [({"old": 1}, "two runs an earlier release"),
                                           ({"mismatch": "identifiers"}, "two disagrees with the others"),
                                           ({}, "a server that is down last ran an earlier release")])
def test_a_unit_that_waits_for_the_clusters_ports_says_why(pair, second, words):
    pair.describe({}, second, active=0)
    _, warnings, text = pair.found()
    assert "ports-waiting" in warnings and f"not in force yet, because {words}" in text


@pytest.mark.parametrize("state, members, expected", [
    (0, "lun_0", ([], [])), (1, "lun_0", ([], ["lio-alua"])),
    (2, "lun_0", (["lio-alua"], [])), (2, "", ([], []))])
def test_a_group_of_lios_that_is_not_optimized_is_reported_if_it_has_a_lun(pair, state, members, expected):
    pair.write(f"{CORE}/disk0/alua/mine/alua_access_state", f"{state}\n")
    pair.write(f"{CORE}/disk0/alua/mine/members", members)
    assert pair.found()[:2] == expected


@pytest.mark.parametrize("one, other, relation", [
    (f"wwid:naa.{NAA}", f"dm:mpath-3{NAA}", "same"),
    (f"wwid:naa.{NAA}:part2", f"dm:part2-mpath-3{NAA}", "same"),
    ("wwid:eui.0011", "dm:mpath-eui.0011", "same"), ("wwid:t10.A%20B%20", "wwid:t10.A%20B", "same"),
    (f"dm:CRYPT-LUKS2-{NAA}-left", f"dm:CRYPT-LUKS2-{NAA}-right", "same"),
    (f"wwid:naa.{NAA}", f"dm:mpath-3{NAA[:-1]}7", "different"), ("dm:LVM-aB", "dm:LVM-Ab", "different"),
    (f"wwid:naa.{NAA}:part1", f"wwid:naa.{NAA}:part2", "different"),
    (f"wwid:naa.{NAA}", f"wwid:naa.{NAA}:part2", "overlap"),
    (f"wwid:naa.{NAA}", "wwid:t10.LIO-ORG", "unknown"), ("dm:LVM-a", f"dm:mpath-3{NAA}", "unknown")])
def test_disks_are_compared_however_each_server_reaches_them(pair, one, other, relation):
    pair.describe({"beneath": one}, {"beneath": other})
    assert pair.found()[0] == ["different-disks"] * (relation in ("different", "overlap"))
    pair.describe({"beneath": one}, {})
    pair.describe({}, {"beneath": other}, unit=1)
    assert pair.found()[0] == ["different-serials"] * (relation in ("same", "overlap"))


@pytest.mark.parametrize("clustered", "YN")
@pytest.mark.parametrize("one, other, shared", [
    ("data", "link", True), ("data", "other file", False), ("other file", "other file", True),
    ("8:0", "8:0", True), ("8:0", "8:1", True), ("8:1", "8:2", False), ("8:0", "8:16", False),
    ("8:16", "253:0", True), ("7:0", "data", True)])
def test_two_backstores_on_one_disk_or_file_are_critical_on_any_server(pair, clustered, one, other, shared):
    top, block = pair.tree.path, "sys/dev/block"
    pair.describe(unit=1)
    for name, text in {"8:0/dev": "8:0", "8:0/1/partition": "1", "8:0/2/partition": "2",
                       "8:16/device/wwid": f"naa.{NAA}\n", "253:0/dm/uuid": f"mpath-3{NAA}\n",
                       "7:0/loop/offset": "0", "7:0/loop/backing_file": f"{top}/data"}.items():
        pair.write(f"{block}/{name}", text)
    for name, text in {"data": "", "other file": "", f"{PARAMETERS}/cluster": clustered}.items():
        pair.write(name, text)
    if clustered == "N":
        (top / "state/.cluster").unlink()
    (top / "link").hardlink_to(top / "data")
    for number in "12":
        (top / block / f"8:{number}").symlink_to(f"8:0/{number}")
    for unit, disk in enumerate((one, other)):
        pair.write(f"{CORE}/disk{unit}/info", "Major: {} Minor: {}  CLAIMED".format(*disk.split(":"))
                   if ":" in disk else f"TCM FILEIO ID: 0        File: {top}/{disk}  Size: 1  Mode: O_DSYNC")
    assert [(row["severity"], row["unit"], "it is on the same disk or file as block/disk0" in row["problem"])
            for row in findings(pair.tree) if row["code"] == "shared-disk"] == [
        ("critical", "block/disk1", True)] * shared


@pytest.mark.parametrize("age, severity", [(0, "warning"), (60, "critical")])
def test_a_held_host_and_the_server_that_causes_it_are_named(pair, age, severity):
    pair.write(f"{UNIT}/holds", "".join(
        f"{kind} initiator=iscsi/iqn.{host},i,0x00023d00000{isid} port=iscsi/iqn.x/1 server={name} "
        f"since={int(time.time()) - age}\n"
        for kind, host, isid, name in [("held", "a", 1, "two"), ("held", "a", 2, "two"),
                                       ("stuck", "b", 1, "one")]))
    assert {(row["code"], row["severity"]) for row in findings(pair.tree) if row["code"] != "no-answer"} == {
        ("host-held", severity), ("stuck-write", severity)}
    ages = {name: int(value)
            for name, value in (line.rsplit(" ", 1) for line in pair.metrics() if "host=" in line)}
    assert ages.keys() == {
        f'lio_pr_cluster_host_held_seconds{{{LABELS},host="iscsi/iqn.a",server="two"}}',
        f'lio_pr_cluster_stuck_write_seconds{{{LABELS},host="iscsi/iqn.b",server="one"}}'}
    assert min(ages.values()) >= age
    pair.write(f"{UNIT}/health", "unavailable")
    shown = lio_pr(pair.tree, "show", "disk0").stdout
    assert "the writes of iscsi/iqn.a have been held" in shown and "stuck in two\n" in shown
    assert "Server        two: group 2, optimized\n" in shown
    assert len(json.loads(lio_pr(pair.tree, "show", "disk0", "--json").stdout)["holds"]) == 3


@pytest.mark.parametrize("servers, options, words", [
    ([{}, GONE], {}, "no other server is serving it"), ([{}, DRAINED], {}, "no other server is serving it"),
    ([], {"ports": "lio", "active": 0}, "it has ports=lio"),
    ([], {"active": 0}, "ports=cluster is not in force")])
def test_drain_changes_nothing_if_any_unit_cannot_be_drained(pair, servers, options, words):
    pair.describe(*servers, unit=1, **options)
    assert f"block/disk1 cannot be drained: {words}" in pair.cluster("drain", exits=1)
    assert pair.written("drained", 2) == ["", ""]


def test_drain_passes_over_a_backstore_that_is_not_exported(pair):
    pair.describe(unit=1, ports="lio", active=0)
    shutil.rmtree(pair.tree.path / f"{CORE}/../../iscsi/iqn.x/tpgt_1/lun/lun_1")
    assert "1 unit(s) are drained" in pair.cluster("drain")
    assert pair.written("drained", 2) == ["1", ""]


def test_drain_undoes_its_own_changes_when_a_later_unit_refuses(pair):
    pair.describe(DRAINED, {}, unit=1)
    pair.describe(unit=2)
    pair.refuse_writes("drained", 2)
    said = pair.cluster("drain", exits=1)
    assert "block/disk2 cannot be drained: No space" in said and "the drain has been undone" in said
    assert pair.written("drained", 2) == ["0", ""]


def test_a_signal_undoes_a_drain_that_is_half_done(pair):
    pair.describe(unit=1)
    done = inside(pair.tree, "sh", "-c", f'exec 9</{UNIT}; flock 9; mkfifo said; '
                  '"$0" cluster drain 9<&- 2>said & exec <said; read -r waiting; '
                  'kill $!; exec 9<&-; cat; wait $!', TOP / "build/lio-pr")
    assert done.returncode == 1 and "the drain has been undone" in done.stdout
    assert pair.written("drained", 2) == ["0", ""]


def test_drain_returns_only_when_io_has_ended_and_says_what_it_waits_for(pair):
    pair.describe(DRAINED, {})
    pair.write(f"{UNIT}/running", "2\n")
    done = inside(pair.tree, "sh", "-c", '"$0" cluster drain 2>&1 | { read -r line; echo "$line"; '
                  f'echo 0 >/{UNIT}/new; mv /{UNIT}/new /{UNIT}/running; cat; }}', TOP / "build/lio-pr")
    waiting, ended = done.stdout.splitlines()
    assert "block/disk0 is drained, but still has 2 command(s)" in waiting and "I/O here has ended" in ended


def test_resume_goes_on_after_a_unit_that_refuses_and_asks_one_that_has_not_joined(pair):
    for unit in range(4):
        pair.describe(DRAINED if unit else {}, {}, unit=unit)
    pair.path("array", 2).write_text("")
    pair.refuse_writes("drained", 1)
    assert "1 unit(s) may still be drained" in pair.cluster("resume", exits=1)
    assert [pair.path("drained", unit).read_text() for unit in (0, 2, 3)] == ["", "0\n", "0\n"]


@pytest.mark.parametrize("typed", ["two", "TWO", "2", "Right", "right.storage.example",
                                   "two.example", "192.0.2.2"])
def test_a_server_may_be_given_by_any_of_its_names(pair, typed):
    assert pair.cluster("prefer", "disk0", typed) == "block/disk0 prefers two\n"
    assert pair.written("prefer") == ["2"]


@pytest.mark.parametrize("typed, words", [("four", "there is no server"), ("192", "has never exported"),
                                          ("spare", "has never exported"), ("", "there is no server"),
                                          ("one", "could be node 1 or node 3")])
def test_prefer_refuses_a_server_that_is_unknown_or_ambiguous(pair, typed, words):
    pair.write("nodelist", NODELIST + "nodelist.node.2.ring1_addr (str) = one\n")
    assert words in pair.cluster("prefer", "disk0", typed, exits=1)
    assert pair.written("prefer") == [""]


def test_prefer_without_a_server_prefers_none(pair):
    pair.cluster("prefer", "s0")
    assert pair.written("prefer") == ["none"]


def test_forget_changes_no_unit_while_the_server_exports_any(pair):
    pair.describe({}, GONE)
    pair.describe(unit=1)
    assert "two still exports block/disk1" in pair.cluster("forget", "right", exits=1)
    assert pair.written("forget_server", 2) == ["", ""]
    pair.describe({}, GONE, unit=1)
    assert "2 unit(s) forgot node 2" in pair.cluster("forget", "right")
    assert pair.written("forget_server", 2) == ["2", "2"]


def test_forget_does_not_end_the_drain_of_a_server_that_is_running(pair):
    pair.describe({}, DRAINED | GONE)
    assert "two is drained, but still running" in pair.cluster("forget", "two", exits=1)
    assert pair.written("forget_server") == [""]
    pair.lose_second()
    assert "1 unit(s) forgot node 2" in pair.cluster("forget", "2")


def test_drain_and_resume_say_that_they_act_on_this_server_alone(pair):
    pair.describe({}, DRAINED)
    assert "two is still drained" in pair.cluster("resume")
    assert "run it on the server that you mean" in pair.cluster("drain", "two", exits=2)
    assert pair.written("drained") == [""]


@pytest.mark.parametrize("words", ["cluster drain", "cluster prefer disk0 two", "cluster forget 3",
                                   "set disk0 ports=cluster"])
def test_a_module_of_the_last_release_is_named_as_the_obstacle(pair, words):
    for attribute in "array", "holds", "running", *WRITTEN:
        pair.path(attribute).unlink()
    done = lio_pr(pair.tree, *words.split())
    assert done.returncode == 1 and "that the next boot loads" in done.stdout


@pytest.mark.parametrize("words", ["drain now", "drain --force", "resume --json", "prefer", "forget",
                                   "forget 1 2", "join a b"])
def test_a_wrong_number_of_arguments_is_bad_usage(pair, words):
    pair.cluster(*words.split(), exits=2)
