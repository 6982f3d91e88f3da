# SPDX-License-Identifier: GPL-2.0-only
"""The manual's three recipes as published, on two servers whose Pacemaker fences through the harness."""
import json
import re
import signal
import string
from xml.etree import ElementTree

import pytest

from harness import scsi
from harness.clients import CONFLICT, OK, open_iscsi
from harness.cluster_lab import HostLab
from harness.lab import LIO, SERIAL, STATE_ROOT, iqn
from harness.machine import TOP, set_deadline
from harness.systemd_cluster import (DISK, EXAMPLE, SLOW, SPARE_DISK, STATE_DISK, SystemdCluster, blocks,
                                     slowly)

pytestmark = pytest.mark.cluster

FENCE_DEVICE = """<primitive id="power" class="stonith" type="fence_harness">
  <instance_attributes id="power-settings">
    <nvpair id="power-hosts" name="pcmk_host_list" value="gw1 gw2"/>
  </instance_attributes>
</primitive>"""


@pytest.fixture
def own_disks():
    """The sizes of the disks that each server has in place of the shared ones."""
    return ()


@pytest.fixture
def pair(keeper, kernels, own_disks):
    """An emulator cannot keep the agents' timeouts by the wall clock, so theirs count instructions."""
    keeper.close()
    set_deadline(3 * SLOW)
    with SystemdCluster(kernels, plain_host=True) as cluster:
        for server in cluster.servers:
            server.slow_clock = True
            for index, size in enumerate(own_disks):
                server.disks[index] = server.directory / f"disk{index}"
                with open(server.disks[index], "wb") as file:
                    file.truncate(size)
        cluster.power_on()
        yield cluster
        for server in filter(lambda server: server.alive, cluster.servers):
            print(server.run("crm_mon -1rft; grep -iE 'error|warning' /var/log/pacemaker/*.log | tail")
                  .stdout)
    set_deadline(0)


def start_pacemaker(cluster, recipe, hosts="ab"):
    """Leaves it running with a fence device, and the recipe filled in."""
    (_, setup), *_ = blocks("cluster.md", "Setting up two servers")
    first = cluster.servers[0]
    # A busy server's clock falls behind, so it would hold corosync's token for too long.
    corosync = setup[:setup.index("mkdir")].replace("token: 5000", "token: 10000\nhold: 50")
    cluster.type("every server", corosync + (
        "cp /payload/fence_harness /usr/sbin; ln -s /bin/busybox /usr/bin/killall; "
        "ln -s /bin/busybox /usr/bin/fuser; mkdir -p /etc/dlm; echo protocol=tcp >/etc/dlm/dlm.conf; "
        "systemctl disable --now rtslib-fb-targetctl; systemctl start pacemaker"))
    slowly(lambda: not all(server.run("grep -q S_IDLE /var/log/pacemaker/*.log").returncode
                           for server in cluster.servers), "Pacemaker's election")
    first.sh("cibadmin --create --scope resources --xml-pipe", FENCE_DEVICE.encode())
    name = f"pacemaker-{recipe}.xml"
    first.write(f"/{name}", string.Template((TOP / "Documentation/admin" / name).read_text()).substitute(
        STATE_DISK=STATE_DISK, DISK=DISK, SERIAL=SERIAL, INITIATORS=" ".join(map(iqn, hosts))))


def assert_the_timeouts_are_as_advised(server):
    def timeouts(operations):
        return {each.get("name"): each.get("timeout").removesuffix("s") for each in operations
                if each.get("name") in ("start", "stop", "monitor", "promote", "demote", "notify")}

    for resource in ElementTree.fromstring(server.sh("cat /pacemaker-*.xml")).iter("primitive"):
        agent = f"/usr/lib/ocf/resource.d/{resource.get('provider')}/{resource.get('type')}"
        advice = ElementTree.fromstring(server.sh(f"OCF_ROOT=/usr/lib/ocf {agent} meta-data"))
        assert timeouts(resource.iter("op")) == timeouts(advice.iter("action"))


def assert_nothing_has_failed(server):
    assert not ElementTree.fromstring(server.sh("crm_mon --output-as xml")).findall(".//failure")


def serves(server):
    return bool(server.call("entries", "/sys/kernel/config/lio_pr", "iblock")) and \
        not server.run("cd /sys/kernel/config/target/iscsi/iqn*/tpgt_1/acls/*:b && ls lun_0/*/").returncode


def has_address(server):
    return "192.0.2.100" in server.sh("ip address")


def standby(server, value):
    server.sh(f"crm_attribute --node {server.name} --name standby --update {value}")


def fence(a, b):
    assert {path.out("--register --param-sark=a --param-aptpl") for path in a} == {OK}
    assert {path.out("--register --param-sark=b --param-aptpl") for path in b} == {OK}
    assert [a[0].out("--reserve --param-rk=a --prout-type=5"), b[-1].write(),
            a[0].out("--preempt-abort --param-rk=a --param-sark=b --prout-type=5")] == [OK] * 3


def holds(a, b):
    """When their sessions are back, a writes. b is refused, and until then has never written."""
    codes = []
    slowly(lambda: codes.append(b.write()) or codes[-1] == CONFLICT, "b to be refused")
    slowly(lambda: a.write() == OK, "a to write")
    return OK not in codes


@pytest.mark.kernels("6.12", "newest")
def test_active_active_outlives_a_standby_and_a_fenced_server(pair):
    gw1, gw2 = pair.servers
    start_pacemaker(pair, "active-active")
    assert_the_timeouts_are_as_advised(gw1)
    pair.follow("cluster-pacemaker.md", "Setting it up")
    slowly(lambda: serves(gw1) and serves(gw2), "both to serve")
    status = slowly(lambda: (done := gw2.run("lio-pr cluster status --json")).returncode == 0 and done.stdout,
                    "the cluster to be well")
    assert json.loads(status)["fencing"]

    host = HostLab(pair.hosts[0])
    a, b = ([open_iscsi(host, name, port, f"{EXAMPLE}:gw{port + 1}") for port in (0, 1)] for name in "ab")
    fence(a, b)
    assert holds(a[0], b[0]) and holds(a[1], b[1])

    standby(gw2, "on")
    slowly(lambda: gw2.run("pgrep -x dlm_controld").returncode, "gw2's resources to stop")
    assert holds(a[0], b[0]) and pair.fenced == []
    standby(gw2, "off")
    assert holds(a[1], b[1]) and pair.fenced == []
    assert_nothing_has_failed(gw1)

    gw1.process.send_signal(signal.SIGSTOP)
    assert holds(a[1], b[1])
    slowly(lambda: a[1].out("--register --param-rk=a --param-sark=c") == OK, "a change")
    assert [gw1.alive, set(pair.fenced), sorted(b[1].keys())] == [False, {1}, ["0xa", "0xc"]]


@pytest.mark.kernels("6.12", "6.1")
def test_active_passive_keeps_the_fence_at_its_floating_address(pair):
    recipe, = re.findall(r"```sh\n(.*?)```", (TOP / "Documentation/admin/failover.md").read_text(), re.S)
    pair.type("every server", f"mkdir -p /srv/shared {STATE_ROOT}")
    pair.servers[0].sh(f"mke2fs -qF -t ext4 {STATE_DISK} && mount {STATE_DISK} /srv/shared && "
                       f"SERIAL={SERIAL} sh -e && umount /srv/shared", recipe.encode())
    pair.servers[1].sh(f"SERIAL={SERIAL} sh -e", recipe.encode())
    start_pacemaker(pair, "active-passive")
    assert_the_timeouts_are_as_advised(pair.servers[0])
    pair.servers[0].sh("cibadmin --create --scope resources --xml-file /pacemaker-active-passive.xml")

    first = slowly(lambda: next(filter(has_address, pair.servers), None), "the address")
    second, = set(pair.servers) - {first}
    host = HostLab(pair.hosts[0])
    a, b = (open_iscsi(host, name, 99, f"{EXAMPLE}:storage") for name in "ab")
    fence([a], [b])
    assert holds(a, b)

    standby(first, "on")
    slowly(lambda: has_address(second), "the address to move")
    assert holds(a, b) and pair.fenced == []
    standby(first, "off")
    first.sh("crm_resource --wait", patience=SLOW)
    assert_nothing_has_failed(first)

    active = next(filter(has_address, pair.servers))
    passive, = set(pair.servers) - {active}
    active.process.send_signal(signal.SIGSTOP)
    slowly(lambda: has_address(passive), "the takeover")
    assert holds(a, b) and [active.alive, set(pair.fenced), a.keys()] == [False, {active.node}, ["0xa"]]


def findings(server):
    return [each["code"] for each in json.loads(server.run("lio-pr check --json").stdout)["findings"]
            if each["unit"]]


def set_up_drbd(pair):
    """Follows the recipe, and tries lio-pr check on some backstores before the state has been moved."""
    gw1 = pair.servers[0]
    define, copy, *rest = blocks("failover-drbd.md", "Setting it up")
    # An emulated server can take longer than half a second to answer.
    pair.type("every server", r"sed -i 's/^\tnet {/& ping-timeout 100;/' /etc/drbd.d/global_common.conf")
    pair.type(*define)
    pair.type(*copy)

    def findings_on(device):
        gw1.call("make_backstore", "iblock_9/trial", f"udev_path={device}", SERIAL, {})
        found = findings(gw1)
        gw1.sh(f"rmdir {LIO}/core/iblock_9/trial {LIO}/core/iblock_9")
        return found

    gw1.sh("modprobe target_core_iblock && echo '0 1024 linear /dev/drbd1 0' | dmsetup create volume")
    assert findings_on("/dev/mapper/volume") == ["state-not-replicated"]
    gw1.sh("dmsetup remove --retry volume")
    assert [findings_on("/dev/drbd1"), findings_on(SPARE_DISK)] == [["state-not-replicated"], []]
    for step in rest:
        pair.type(*step)


def drbd(server):
    return server.read("/proc/drbd")


def is_up_to_date(server):
    return drbd(server).count("ds:UpToDate/UpToDate") == 2 and \
        "drbd-fence-by-handler" not in server.sh("cibadmin --query --scope constraints")


class Writers:
    """Each host writes a block of its own through the block layer, which waits while the target is away."""

    def __init__(self, *disks):
        self.disks, self.machine = disks, disks[0].machine
        self.machine.sh(f"echo {SLOW} | tee /sys/class/iscsi_session/*/recovery_tmo")

    def start(self, fill):
        self.writes = [self.machine.start("run", f"dd of={disk.device} seek={lba} count=1 oflag=direct",
                                          scsi.block(fill)) for lba, disk in enumerate(self.disks)]

    def finish(self):
        """Lists how each write has ended, and what each host's block then holds."""
        # dd's words for EBADE, which the block layer makes of RESERVATION CONFLICT
        codes = [CONFLICT if b"Invalid exchange" in error else error if status else OK
                 for status, _, error in (write.result(SLOW) for write in self.writes)]
        data = self.machine.call("run", f"dd if={self.disks[0].device} count={len(codes)} iflag=direct")[1]
        return [(code, *set(data[lba * scsi.BLOCK:][:scsi.BLOCK])) for lba, code in enumerate(codes)]


@pytest.mark.kernels("6.12", "6.1")
@pytest.mark.parametrize("own_disks", [(8 << 20, 2 << 20)], ids=["own-disks"])
def test_on_drbd_a_fence_follows_the_disk_and_an_outdated_server_never_serves(pair):
    start_pacemaker(pair, "drbd", "abc")
    assert_the_timeouts_are_as_advised(pair.servers[0])
    set_up_drbd(pair)
    first = slowly(lambda: next(filter(has_address, pair.servers), None), "the address")
    second, = set(pair.servers) - {first}
    host = HostLab(pair.hosts[0])
    a, b, c = (open_iscsi(host, name, 99, f"{EXAMPLE}:storage") for name in "abc")
    writers = Writers(a, b, c)

    def preempt(key):
        return a.out(f"--preempt-abort --param-rk=a --param-sark={key} --prout-type=5")

    # Like fence_scsi, they do not ask for APTPL.
    assert [disk.out(f"--register --param-sark={key}") for disk, key in zip((a, b, c), "abc")] == [OK] * 3
    assert a.out("--reserve --param-rk=a --prout-type=5") == OK
    writers.start(1)
    assert [writers.finish(), preempt("b"), findings(first)] == [[(OK, 1)] * 3, OK, []]

    standby(first, "on")
    slowly(lambda: not has_address(first), "the address to go")
    writers.start(2)
    assert writers.finish() == [(OK, 2), (CONFLICT, 1), (OK, 2)] and has_address(second)

    # The first server's copy misses this fence, and is then the only one that runs.
    assert ["cs:" in drbd(first), preempt("c")] == [False, OK]
    standby(second, "on")
    slowly(lambda: not has_address(second), "the address to go")
    writers.start(3)
    slowly(lambda: "cs:" not in drbd(second), "DRBD to stop")
    standby(first, "off")
    slowly(lambda: "cs:WFConnection" in drbd(first), "DRBD to start")
    first.sh("crm_resource --wait", patience=SLOW)
    assert [drbd(first).count("ro:Secondary/Unknown"), has_address(first)] == [2, False]
    assert not any(write.done() for write in writers.writes)
    standby(second, "off")
    assert writers.finish() == [(OK, 3), (CONFLICT, 1), (CONFLICT, 2)]
    slowly(lambda: is_up_to_date(first), "DRBD to catch up")
    first.sh("crm_resource --wait", patience=SLOW)
    assert_nothing_has_failed(first)
    assert pair.fenced == []

    # The server dies as soon as it has acknowledged a change.
    active = next(filter(has_address, pair.servers))
    passive, = set(pair.servers) - {active}
    assert a.out("--register --param-rk=a --param-sark=d") == OK
    active.cut_power()
    writers.start(4)
    assert writers.finish() == [(OK, 4), (CONFLICT, 1), (CONFLICT, 2)]
    assert [has_address(passive), set(pair.fenced), a.keys(), findings(passive)] == [
        True, {active.node}, ["0xd"], []]
