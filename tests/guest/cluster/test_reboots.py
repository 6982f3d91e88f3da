# SPDX-License-Identifier: GPL-2.0-only
"""The manual's cluster under systemd: servers come back with no command typed on them."""
import contextlib
import json
import re

import pytest

from harness import builds, qemu, scsi
from harness.clients import OK, Disk
from harness.iscsi import Libiscsi
from harness.lab import SIZE
from harness.machine import TOP, set_deadline
from harness.systemd_cluster import EXAMPLE, MULTIPATH, SLOW, SPARE_DISK, SystemdCluster, blocks, slowly

pytestmark = [pytest.mark.cluster, pytest.mark.debians_kernel]

KERNELS = "6.1", "newest", "6.12"
TARGET_SERVICE = "rtslib-fb-targetctl"
UNIT = "/sys/kernel/config/lio_pr/iblock_0/disk0"
WRITER = ("rm -f /run/stop; until test -e /run/stop; do "
          f"dd if=/dev/zero of={MULTIPATH} bs=4k count=8 oflag=direct status=none || exit; "
          "echo >>/run/written; sleep 1; done")


@contextlib.contextmanager
def node2(server):
    """It is outside the guests, and has the same initiator port at each login."""
    session = Libiscsi(server.ports[0], f"{EXAMPLE}:{server.name}", f"{EXAMPLE}:node2", "800000000002")
    try:
        yield session
    finally:
        session.drop()


def node2_writes(server):
    with node2(server) as session:
        session.attentions()
        return session.do(scsi.write())


def assert_not_ready(server, cause):
    slowly(lambda: server.read(f"{UNIT}/cause") == cause, cause)
    assert node2_writes(server) in (scsi.NOT_READY, scsi.BECOMING_READY)


def path_through(server):
    return f"/dev/disk/by-path/ip-192.0.2.{server.node}:*-lun-0"


def priorities(cluster):
    """As multipathd has them, for the paths through gw1 and gw2."""
    host, = cluster.hosts
    known = dict(line.split() for line in host.sh("multipathd show paths raw format '%d %p'").splitlines())
    return [int(known[host.sh(f"basename $(readlink {path_through(server)})").strip()])
            for server in cluster.servers[:2]]


def raw_answer(host, program, server):
    return bytes.fromhex(host.sh(f"{program} --raw {path_through(server)} | od -An -v -tx1"))


def status_of(server):
    return json.loads(server.run("lio-pr cluster status --json").stdout)


def await_paths(cluster):
    """Through each server that has power, node1 writes and node2 is refused."""
    (host,), servers = cluster.hosts, [server for server in cluster.servers if server.alive]
    for server in servers:
        link = path_through(server)
        slowly(lambda: host.run(f"grep -x running /sys/block/$(basename $(readlink {link}))/device/state")
               .returncode == 0 and Disk(host, link).write() == OK, f"node1 to write through {server.name}")
        assert node2_writes(server) == scsi.CONFLICT
    slowly(lambda: len(re.findall("active +ready", host.sh("multipathd show paths"))) == len(servers),
           "multipath to use every path")


def fence_node2(cluster):
    (host,), servers = cluster.hosts, cluster.servers[:2]
    slowly(lambda: host.run("multipath -ll").stdout.count("active ready") == 2, "both paths")
    host.sh(f"mpathpersist --out --register --param-sark=a {MULTIPATH} && "
            f"mpathpersist --out --reserve --param-rk=a --prout-type=5 {MULTIPATH}")
    for server in servers:
        with node2(server) as session:
            session.attentions()
            assert [session.register(0xB), session.do(scsi.write())] == [scsi.GOOD] * 2
    host.sh(f"mpathpersist --out --preempt-abort --param-rk=a --param-sark=b --prout-type=5 {MULTIPATH}")
    await_paths(cluster)


@contextlib.contextmanager
def under_io(cluster):
    """node1 writes throughout without an error. Yields a function that waits for more writes."""
    def goes_on():
        host.write("/run/written", "")
        slowly(lambda: writer.done() or host.call("read", "/run/written").count(b"\n") > 1, "node1's writes")

    host, = cluster.hosts
    writer = host.start("run", WRITER)
    goes_on()
    yield goes_on
    goes_on()
    host.write("/run/stop", "")
    assert writer.result(SLOW) == (0, b"", b"")


def reboot(cluster, servers):
    cluster.each(lambda server: server.shut_down(), servers)
    cluster.power_on(servers)


def assert_all_is_well(cluster):
    await_paths(cluster)
    for server in filter(lambda server: server.alive, cluster.servers):
        assert server.run("systemctl --failed --no-legend").stdout == ""
        assert server.run("journalctl -q -g 'ordering cycle|shutdown ignored|timed out\\. '").stdout == ""
    assert cluster.fenced == []


@contextlib.contextmanager
def running(cluster):
    with cluster:
        try:
            yield cluster
        finally:
            for guest in filter(lambda guest: guest.alive, cluster.servers + cluster.hosts):
                print(guest.name, guest.run("journalctl -n 60 -o short-monotonic").stdout)


@pytest.fixture(autouse=True)
def deadline():
    set_deadline(4 * SLOW)
    yield
    set_deadline(0)


def attach_through_iscsi(cluster, server):
    """The host doubles as an array, from which the server gets both disks as multipath maps."""
    (array,), name = cluster.hosts, f"{EXAMPLE}:array"
    disks = {variable: server.variables[variable] for variable in ("STATE_DISK", "DISK")}
    array.sh("targetcli", "\n".join([
        f"/iscsi create {name}", f"/iscsi/{name}/tpg1/acls create {EXAMPLE}:node2",
        *(f"/backstores/block create {variable} {disk}\n"
          f"/iscsi/{name}/tpg1/luns create /backstores/block/{variable}" for variable, disk in disks.items()),
        "exit\n"]).encode(), SLOW)
    server.write("/etc/multipath.conf", "defaults {\nfind_multipaths no\n}\n")
    server.sh("systemctl reload multipathd && "
              f"iscsiadm -m discovery -t st -p 192.0.2.{array.node} --login && "
              "iscsiadm -m node -o update -n node.startup -v automatic && systemctl start open-iscsi")
    for variable in disks:
        serial = array.read(array.sh(f"ls -d /sys/kernel/config/target/core/*/{variable}").strip() +
                            "/wwn/vpd_unit_serial").split()[-1].replace("-", "")
        server.variables[variable] = path = f"/dev/mapper/36001405{serial[:25]}"
        slowly(lambda: server.run(f"test -e {path}").returncode == 0, "the multipath map")


@pytest.mark.kernels(*KERNELS)
class TestOnAStateDevice:
    """One cluster serves all of these. gw2 has its disks through iSCSI, and gw3 is added last.

    The host has multipath's built-in settings until a test takes all its paths away.
    """

    @pytest.fixture(scope="class")
    def cluster(self, keeper):
        keeper.close()
        for kernel in KERNELS:
            builds.current(kernel)
        with running(SystemdCluster(KERNELS)) as cluster:
            cluster.power_on(cluster.servers[:2] + cluster.hosts)
            attach_through_iscsi(cluster, cluster.servers[1])
            cluster.follow("cluster.md", "Setting up two servers")
            fence_node2(cluster)
            yield cluster

    @pytest.fixture(scope="class")
    def queueing(self, cluster):
        cluster.follow("cluster-ports.md", "When no server is left")
        slowly(lambda: cluster.hosts[0].sh("multipathd show maps raw format %Q").strip() == "on", "queueing")

    def test_sg3_utils_and_multipaths_priorities_follow_the_preferred_server(self, cluster):
        (host,), servers = cluster.hosts, cluster.servers[:2]
        status = status_of(servers[0])
        assert status["problems"] == status["warnings"] == [] and priorities(cluster) == [50, 50]
        numbers = {each["node"]: each["ports"][0]["rtpi"] for each in status["units"][0]["servers"]}
        assert sorted(numbers.values()) == [1, 2]
        with under_io(cluster):
            cluster.follow("cluster-ports.md", "Preferring a server")
            slowly(lambda: priorities(cluster) == [10, 50], "gw2 to be preferred")
            for server in servers:
                groups, inquiry = (raw_answer(host, program, server) for program in ("sg_rtpg", "sg_inq"))
                assert groups[:4] == bytes([0, 0, 0, 24])
                assert sorted((each[0], each[2:4], each[7:]) for each in (groups[4:16], groups[16:])) == [
                    (state, bytes([0, node]), bytes([1, 0, 0, 0, numbers[node]]))
                    for state, node in [(0, 2), (1, 1)]]
                assert [inquiry[5] & 0x30, inquiry[6] & 0x10] == [0x10, 0x10]
                page = raw_answer(host, "sg_vpd --page=0x83", server)
                assert bytes([0x94, 0, 4, 0, 0, 0, numbers[server.node]]) in page
                assert bytes([0x95, 0, 4, 0, 0, 0, server.node]) in page
            servers[1].sh("lio-pr cluster prefer disk0 GW1")
            slowly(lambda: priorities(cluster) == [50, 10], "gw1 to be preferred")
            servers[1].sh("lio-pr cluster prefer disk0")
            slowly(lambda: priorities(cluster) == [50, 50], "both to be optimized")

    def test_a_drain_a_reboot_and_a_resume_of_each_server_cost_the_host_no_error(self, cluster):
        (_, drain), (_, resume) = blocks("cluster-operation.md", "Draining a server")
        with under_io(cluster) as goes_on:
            for server in cluster.servers[:2]:
                server.type(drain)
                goes_on()
                reboot(cluster, [server])
                slowly(lambda: server.run(f"grep -x ok {UNIT}/health").returncode == 0, "the unit to join")
                assert node2_writes(server) == "02/04/0B"
                goes_on()
                server.type(resume)
                assert_all_is_well(cluster)

    def test_the_host_sees_a_grown_size_once_both_servers_have_it(self, cluster):
        def host_sees():
            host.type(rescan)
            return [int(size) for size in host.sh(
                f"blockdev --getsize64 {path_through(gw1)} {path_through(gw2)} {MULTIPATH}").split()]

        def behind():
            return [row["problem"] for row in status_of(gw1)["warnings"] if row["code"] == "size-behind"]

        (gw1, gw2, _), (host,) = cluster.servers, cluster.hosts
        (_, rescan), = blocks("cluster-ports.md", "Growing a LUN")
        with under_io(cluster):
            for guest in gw1, host:
                guest.tell_qemu(f"block_resize {qemu.drive_id(1)} {2 * SIZE}B")
            assert "gw2 is behind" in slowly(behind, "gw1 to see the size")[0]
            assert host_sees() == [SIZE] * 3
            gw2.type("iscsiadm -m session --rescan && multipathd resize map $(basename $DISK)")
            slowly(lambda: not behind(), "gw2 to see the size")
            assert host_sees() == [2 * SIZE] * 3

    def test_a_reboot_under_io_fences_nobody(self, cluster):
        gw2 = cluster.servers[1]
        with under_io(cluster) as goes_on:
            gw2.shut_down()
            goes_on()
            gw2.power_on()
            assert_all_is_well(cluster)

    def test_all_servers_come_back_from_a_reboot(self, cluster, queueing):
        with under_io(cluster):
            reboot(cluster, cluster.servers[:2])
            assert_all_is_well(cluster)

    def test_after_a_power_cut_a_server_waits_for_quorum_and_then_all_come_back(self, cluster, queueing):
        gw1, gw2 = cluster.servers[:2]
        cluster.each(lambda server: server.sh("sync"), [gw1, gw2])
        with under_io(cluster):
            gw1.cut_power()
            gw2.cut_power()
            gw1.power_on()
            assert_not_ready(gw1, "joining")
            gw2.power_on()
            assert_all_is_well(cluster)

    def test_the_target_stops_with_the_dlm_and_waits_for_one_that_starts_late(self, cluster):
        gw1 = cluster.servers[0]
        with under_io(cluster):
            gw1.sh("systemctl stop corosync", patience=SLOW)
            assert gw1.run(f"systemctl is-active dlm {TARGET_SERVICE}").stdout == "inactive\n" * 2
            gw1.sh(f"systemctl start {TARGET_SERVICE}", patience=SLOW)
            assert_not_ready(gw1, "no-dlm-controld")
            gw1.sh("systemctl start dlm")
            assert_all_is_well(cluster)

    def test_the_metrics_have_all_that_the_alerts_use(self, cluster):
        alerts = (TOP / "Documentation/admin/alerts.yml").read_text()
        assert set(re.findall(r"lio_pr_(?:cluster|state_device)_\w+", alerts)) <= set(
            re.findall(r"^# TYPE (\w+)", cluster.servers[0].sh("lio-pr metrics"), re.M))

    def test_a_new_state_device_keeps_the_fenced_host_out(self, cluster, queueing):
        with under_io(cluster):
            cluster.follow("state-device.md", "Replacing the state device")
            assert_all_is_well(cluster)
        for server in cluster.servers:
            server.variables["STATE_DISK"] = server.variables["NEW_DISK"]
        assert cluster.servers[0].read("/sys/module/lio_pr/parameters/state_device") == SPARE_DISK

    def test_a_third_server_needs_only_to_join(self, cluster):
        (gw1, _, gw3), (host,) = cluster.servers, cluster.hosts
        gw3.power_on()
        members = gw1.read("/etc/corosync/corosync.conf").replace("two_node: 1", "").removesuffix("}")
        for server in cluster.servers:
            server.write("/etc/corosync/corosync.conf",
                         members + "node {\nnodeid: 3\nname: gw3\nring0_addr: 192.0.2.3\n}\n}\n")
        gw1.sh("corosync-cfgtool -R")
        gw3.sh("mkdir -p /etc/dlm && cat >/etc/dlm/dlm.conf && systemctl restart corosync dlm",
               gw1.call("read", "/etc/dlm/dlm.conf"))
        for place, commands in blocks("cluster.md", "Setting up two servers")[1:]:
            if place == "every server":
                gw3.type(commands)
        host.sh("iscsiadm -m discovery -t sendtargets -p 192.0.2.3 --login")
        assert_all_is_well(cluster)

    def test_mpathpersist_releases_and_unregisters_through_every_server(self, cluster):
        host, = cluster.hosts
        host.sh(f"mpathpersist --out --release --param-rk=a --prout-type=5 {MULTIPATH} && "
                f"mpathpersist --out --register --param-rk=a --param-sark=0 {MULTIPATH}")
        gw1 = cluster.servers[0]
        assert [gw1.read(f"{UNIT}/reservation"), gw1.read(f"{UNIT}/registrations")] == ["none", "0"]


def test_a_cluster_on_gfs2_comes_back_from_a_reboot_and_migrates(keeper, pytestconfig):
    keeper.close()
    with running(SystemdCluster([pytestconfig.option.kernel] * 2)) as cluster:
        gw1, gw2 = cluster.servers
        corosync, _, _, export, connect, _ = blocks("cluster.md", "Setting up two servers")
        cluster.power_on()
        cluster.type("every server", "echo options lio_pr cluster=1 >/etc/modprobe.d/lio-pr-cluster.conf\n"
                     "rmmod lio_pr\nmodprobe -a lio_pr lio_pr_dlm\nmkdir -p /var/lib/lio-pr\n")
        cluster.type(*corosync)
        gw1.type("mkfs.gfs2 -O -K -p lock_dlm -t storage:lio-pr -j 2 -J 8 $STATE_DISK")
        cluster.follow("cluster-gfs2.md", "Mounting at boot")
        for server in gw1, gw2:
            server.sh("systemctl start /var/lib/lio-pr && lio-pr cluster init", patience=SLOW)
        cluster.type(*export)
        cluster.type(*connect)
        cluster.follow("cluster-ports.md", "When no server is left")
        fence_node2(cluster)
        with under_io(cluster):
            reboot(cluster, [gw2])
            assert_all_is_well(cluster)
            cluster.follow("cluster-gfs2.md", "Migrating to a state device")
            assert_all_is_well(cluster)
        assert gw2.read("/sys/module/lio_pr/parameters/state_device") == SPARE_DISK
