# SPDX-License-Identifier: GPL-2.0-only
"""The manual's two recipes as published, on two servers under Pacemaker, which fences through the harness."""
import json
import re
import signal
import string
from xml.etree import ElementTree

import pytest

from harness.clients import CONFLICT, OK, open_iscsi
from harness.cluster_lab import HostLab
from harness.lab import SERIAL, STATE_ROOT, iqn
from harness.machine import TOP, set_deadline
from harness.systemd_cluster import DISK, EXAMPLE, SLOW, STATE_DISK, SystemdCluster, blocks, slowly

pytestmark = pytest.mark.cluster

FENCE_DEVICE = """<primitive id="power" class="stonith" type="fence_harness">
  <instance_attributes id="power-settings">
    <nvpair id="power-hosts" name="pcmk_host_list" value="gw1 gw2"/>
  </instance_attributes>
</primitive>"""


@pytest.fixture
def pair(keeper, kernels):
    """An emulator cannot keep the agents' timeouts by the wall clock, so theirs count instructions."""
    keeper.close()
    set_deadline(3 * SLOW)
    with SystemdCluster(kernels, plain_host=True) as cluster:
        for server in cluster.servers:
            server.slow_clock = True
        cluster.power_on()
        yield cluster
        for server in filter(lambda server: server.alive, cluster.servers):
            print(server.run("crm_mon -1rft; grep -iE 'error|warning' /var/log/pacemaker/*.log | tail")
                  .stdout)
    set_deadline(0)


def start_pacemaker(cluster, recipe):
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
        STATE_DISK=STATE_DISK, DISK=DISK, SERIAL=SERIAL, INITIATORS=f"{iqn('a')} {iqn('b')}"))


def assert_the_timeouts_are_as_advised(server):
    def timeouts(operations):
        return {each.get("name"): each.get("timeout") for each in operations
                if each.get("name") in ("start", "stop", "monitor")}

    for resource in ElementTree.fromstring(server.sh("cat /pacemaker-*.xml")).iter("primitive"):
        agent = f"/usr/lib/ocf/resource.d/{resource.get('provider')}/{resource.get('type')}"
        advice = ElementTree.fromstring(server.sh(f"OCF_ROOT=/usr/lib/ocf {agent} meta-data"))
        assert timeouts(resource.iter("op")) == timeouts(advice.iter("action"))


def assert_nothing_has_failed(server):
    assert not ElementTree.fromstring(server.sh("crm_mon --output-as xml")).findall(".//failure")


def serves(server):
    return bool(server.call("entries", "/sys/kernel/config/lio_pr", "iblock")) and \
        not server.run("cd /sys/kernel/config/target/iscsi/iqn*/tpgt_1/acls/*:b && ls lun_0/*/").returncode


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

    def has_address(server):
        return "192.0.2.100" in server.sh("ip address")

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
