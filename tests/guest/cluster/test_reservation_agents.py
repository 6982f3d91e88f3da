# SPDX-License-Identifier: GPL-2.0-only
"""Two hosts under Pacemaker, whose sg_persist and mpathpersist agents reserve one server's disks."""
import json
from xml.etree import ElementTree

import pytest

from harness import scsi
from harness.clients import CONFLICT, OK, Disk, Multipath
from harness.cluster import Cluster
from harness.cluster_lab import HostLab
from harness.lab import Lab
from harness.machine import set_deadline
from harness.systemd_cluster import SLOW, slowly

pytestmark = pytest.mark.cluster

PLAIN, MULTIPATH = "/dev/plain", "/dev/multipath"
RESOURCE = """<clone id="{0}-clone">
  <meta_attributes id="{0}-meta">
    <nvpair id="{0}-promotable" name="promotable" value="true"/>
    <nvpair id="{0}-promoted-max" name="promoted-max" value="1"/>
  </meta_attributes>
  <primitive id="{0}" class="ocf" provider="heartbeat" type="{0}">
    <instance_attributes id="{0}-settings">
      <nvpair id="{0}-devs" name="devs" value="{1}"/>
    </instance_attributes>
    <operations>
      <op id="{0}-unpromoted" name="monitor" interval="29s" role="Unpromoted"/>
      <op id="{0}-promoted" name="monitor" interval="60s" role="Promoted"/>
    </operations>
  </primitive>
</clone>"""
# Nothing powers a lost host off, so that the reservation alone must keep it out.
CONFIGURATION = f"""<configuration>
<crm_config><cluster_property_set id="options">
  <nvpair id="no-stonith" name="stonith-enabled" value="false"/>
</cluster_property_set></crm_config>
<op_defaults><meta_attributes id="emulated"><nvpair id="slow" name="timeout" value="120s"/></meta_attributes>
</op_defaults>
<resources>{RESOURCE.format("sg_persist", PLAIN)}{RESOURCE.format("mpathpersist", MULTIPATH)}</resources>
<constraints><rsc_colocation id="together" score="INFINITY" rsc="mpathpersist-clone" rsc-role="Promoted"
  with-rsc="sg_persist-clone" with-rsc-role="Promoted"/></constraints>
</configuration>"""


class Node(HostLab):
    """It has two paths to LUN 0 and one to LUN 1. The agents take its node number for its key."""

    def __init__(self, machine, server):
        super().__init__(machine)
        self.server, self.key = server, machine.node
        multipath = Multipath(self, host=machine.name, key=self.key)
        name = slowly(lambda: machine.call("find_disk", f"/sys/block/{multipath.paths[0].device[5:]}"
                                           "/device/../*:1"), "LUN 1")
        self.disks = [*multipath.paths, Disk(machine, f"/dev/{name}")]
        machine.sh(f"ln -s {multipath.device} {MULTIPATH} && ln -s {name} {PLAIN}")

    def portal(self, port):
        return f"192.0.2.{self.server.node}:{3260 + port}"

    def start_pacemaker(self):
        self.machine.start_corosync()
        self.machine.sh("pacemakerd >/dev/null 2>&1 &")
        slowly(lambda: not self.machine.run("grep -qE 'S_IDLE|S_NOT_DC' /var/log/pacemaker/*.log").returncode,
               "the election")

    def writes(self):
        """On each path to each disk, once any unit attention has been reported."""
        for disk in self.disks:
            disk.ready()
        return [disk.write() for disk in self.disks]

    def settles(self):
        """Waits for Pacemaker to finish, and tells whether every agent's action has succeeded."""
        self.machine.sh("crm_resource --wait", patience=SLOW)
        return not ElementTree.fromstring(self.machine.sh("crm_mon --output-as xml")).findall(".//failure")


@pytest.fixture
def cluster(keeper, kernels):
    """The harness's two servers are the hosts here, for they have corosync's configuration."""
    keeper.close()
    set_deadline(2 * SLOW)
    with Cluster(kernels[:2], hosts=1) as guests:
        guests.each(lambda guest: guest.power_on(), guests.servers + guests.hosts)
        yield guests
        for guest in guests.servers:
            print(guest.run("grep -iE 'error|warning' /var/log/pacemaker/*.log | tail -n 20").stdout)
    set_deadline(0)


def test_the_agents_move_the_reservation_and_preempt_a_host_that_is_lost(cluster):
    lab = Lab(cluster.hosts[0])
    units = lab.serve(ports=2), lab.backstore(1)
    units[1]["identity"] = "host"
    lab.machine.call("map_lun", lab.tpgs[0], 1, units[1].name)
    watcher = lab.raw("watcher")
    nodes = cluster.each(lambda guest: Node(guest, lab.machine))
    cluster.each(Node.start_pacemaker, nodes)
    nodes[0].machine.sh("cibadmin --modify --scope configuration --xml-pipe", CONFIGURATION.encode())

    def holder():
        held = {watcher.reservation(lun) for lun in (0, 1)}
        return next((node for node in nodes if held == {(node.key, scsi.WE)}), None)

    def registered(*expected):
        keys = sorted(node.key for node in expected)
        return [sorted(watcher.keys(lun)) for lun in (0, 1)] == [sorted(keys * 2), keys]

    def assert_only_the_holder_writes(node, other):
        """Under Write Exclusive, the holder is one path. It stamps the blocks that the other tries."""
        *paths, plain = node.writes()
        assert [sorted(paths), plain] == [[OK, CONFLICT], OK]
        for unit in units:
            lab.machine.call("write_at", unit.file, 0, scsi.block(node.key))
        assert other.writes() == [CONFLICT] * 3
        assert {unit.medium(0) for unit in units} == {scsi.block(node.key)}

    first = slowly(holder, "a promotion")
    second, = set(nodes) - {first}
    assert first.settles() and registered(first, second)
    assert_only_the_holder_writes(first, second)

    standby = f"crm_attribute --node {first.machine.name} --name standby --update"
    first.machine.sh(f"{standby} on")
    slowly(lambda: holder() is second, "the reservation to move")
    assert second.settles() and registered(second)
    assert_only_the_holder_writes(second, first)
    first.machine.sh(f"{standby} off")
    slowly(lambda: registered(first, second), "the first host to register again")
    assert first.settles() and holder() is second

    second.machine.stop("corosync", "KILL")
    slowly(lambda: holder() is first, "the preemption")
    assert first.settles() and registered(first)
    assert_only_the_holder_writes(first, second)

    # This gives the holder all its paths, and the agents must still work.
    units[0]["identity"] = "host"
    assert [first.writes(), second.writes()] == [[OK] * 3, [CONFLICT] * 3]
    first.machine.sh(f"{standby} on")
    slowly(registered, "the last keys to go")
    first.machine.sh(f"{standby} off")
    slowly(lambda: holder() is first, "the promotion")
    assert first.settles() and [first.writes(), second.writes()] == [[OK] * 3, [CONFLICT] * 3]
    for unit in "disk0", "disk1":
        events = json.loads(lab.machine.sh(f"lio-pr history {unit} --json"))
        assert [(each["action"], each["action_key"]) for each in events if "preempt" in each["action"]] == [
            ("preempt", hex(second.key))]
