# SPDX-License-Identifier: GPL-2.0-only
"""The manual's two recipes, on two servers under Pacemaker, which fences through the harness."""
import json
import re
import signal
import string
import time

import pytest

from harness.clients import CONFLICT, OK, open_iscsi
from harness.cluster import DATA_DISKS, STATE_DISK, Cluster
from harness.cluster_lab import HostLab
from harness.lab import SERIAL, STATE_ROOT, iqn
from harness.machine import TOP, set_deadline, wait_for

pytestmark = pytest.mark.cluster

SLOW = 600
EXAMPLE = "iqn.2026-01.org.example"
# The long timeouts are an emulator's.
BASE = """<configuration>
<crm_config><cluster_property_set id="options">
  <nvpair id="quorum" name="no-quorum-policy" value="freeze"/>
</cluster_property_set></crm_config>
<op_defaults><meta_attributes id="operations">
  <nvpair id="timeout" name="timeout" value="300s"/>
</meta_attributes></op_defaults>
<resources><primitive id="power" class="stonith" type="fence_harness">
  <instance_attributes id="power-settings">
    <nvpair id="power-hosts" name="pcmk_host_list" value="gw1 gw2"/>
  </instance_attributes>
</primitive></resources>
</configuration>"""


@pytest.fixture
def pair(keeper, kernels):
    keeper.close()
    set_deadline(3 * SLOW)
    with Cluster(kernels, hosts=1) as cluster:
        cluster.each(lambda guest: guest.power_on(), cluster.servers + cluster.hosts)
        cluster.each(lambda server: server.sh(
            "cp /payload/fence_harness /usr/sbin && ln -s /bin/busybox /usr/bin/killall && "
            "ln -s /bin/busybox /usr/bin/fuser && mkdir -p /run/dbus && dbus-daemon --system"))
        yield cluster
        for server in filter(lambda server: server.alive, cluster.servers):
            print(server.run("crm_mon -1rf; grep -iE 'error|warning' /var/log/pacemaker/*.log | tail").stdout)
    set_deadline(0)


def slowly(condition, what):
    return wait_for(lambda: time.sleep(1) or condition(), what, SLOW)


def start_pacemaker(cluster, recipe):
    first = cluster.servers[0]
    cluster.each(lambda server: (server.start_corosync(), server.sh("pacemakerd >/dev/null 2>&1 &")))
    slowly(lambda: not all(server.run("grep -q S_IDLE /var/log/pacemaker/*.log").returncode
                           for server in cluster.servers), "Pacemaker's election")
    first.sh("cibadmin --modify --allow-create --scope configuration --xml-pipe", BASE.encode())
    template = (TOP / f"Documentation/admin/pacemaker-{recipe}.xml").read_text()
    resources = string.Template(template).substitute(
        STATE_DISK=STATE_DISK, DISK=DATA_DISKS[0], SERIAL=SERIAL, INITIATORS=f"{iqn('a')} {iqn('b')}")
    first.sh("cibadmin --create --scope resources --xml-pipe", resources.encode())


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
    pair.each(lambda server: (server.load(), server.write("/etc/dlm/dlm.conf", "protocol=tcp\n")))
    gw1.sh(f"mkfs.gfs2 -O -K -p lock_dlm -t storage:lio-pr -j 2 -J 8 {STATE_DISK}")
    start_pacemaker(pair, "active-active")
    slowly(lambda: serves(gw1) and serves(gw2), "both to serve")
    gw1.sh("lio-pr cluster init")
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

    gw1.process.send_signal(signal.SIGSTOP)
    assert holds(a[1], b[1])
    slowly(lambda: a[1].out("--register --param-rk=a --param-sark=c") == OK, "a change")
    assert [gw1.alive, set(pair.fenced), sorted(b[1].keys())] == [False, {1}, ["0xa", "0xc"]]


@pytest.mark.kernels("6.12", "6.1")
def test_active_passive_keeps_the_fence_at_its_floating_address(pair):
    recipe, = re.findall(r"```sh\n(.*?)```", (TOP / "Documentation/admin/failover.md").read_text(), re.S)
    pair.each(lambda server: server.sh("modprobe target_core_mod && insmod /payload/lio_pr.ko && "
                                       f"mkdir -p /srv/shared {STATE_ROOT}"))
    pair.servers[0].sh(f"mke2fs -qF -t ext4 {STATE_DISK} && mount {STATE_DISK} /srv/shared && "
                       f"SERIAL={SERIAL} sh -e && umount /srv/shared", recipe.encode())
    pair.servers[1].sh(f"ln -sT /srv/shared/lio-pr/{SERIAL} {STATE_ROOT}/{SERIAL}")
    start_pacemaker(pair, "active-passive")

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

    active = next(filter(has_address, pair.servers))
    passive, = set(pair.servers) - {active}
    active.process.send_signal(signal.SIGSTOP)
    slowly(lambda: has_address(passive), "the takeover")
    assert holds(a, b) and [active.alive, set(pair.fenced), a.keys()] == [False, {active.node}, ["0xa"]]
