# SPDX-License-Identifier: GPL-2.0-only
"""tcm_fc, like Xen's fabric, does nothing when it is told that a command has ended without a status."""
from harness import scsi
from harness.fabrics import answer_to
from harness.fabrics.fcoe import Fcoe
from harness.fencing import Cluster
from harness.iscsi import ORDERED
from harness.lab import LIO
from harness.lab import SLOW_BLOCKS as FAST
from harness.machine import wait_for
from harness.scsi import ABORTED, GOOD, PREEMPT_ABORT, WE_RO, write


def test_with_tas_off_a_killed_command_is_not_left_in_a_fabric_that_would_keep_it(lab):
    hosts, fabric = Cluster(lab, emulate_tas=0, read_ms=0), Fcoe(lab)
    fabric.export(hosts.unit)
    victim = fabric.login("b")
    assert victim.register(0xD) == GOOD
    hosts.in_backend(hosts.c, write(0))
    barrier = hosts.c.submit(scsi.TEST_UNIT_READY, attribute=ORDERED)
    hosts.c.ping()
    commands = f"{LIO}/core/{hosts.unit.name}/statistics/scsi_lu/num_cmds"
    before = lab.machine.read(commands)
    queued = victim.start(scsi.read(FAST))
    wait_for(lambda: lab.machine.read(commands) != before, "the read to arrive")
    assert hosts.a.out(PREEMPT_ABORT, 0xD, WE_RO) == GOOD
    hosts.unit.let_go()
    assert [barrier.code(), answer_to(queued).code, hosts.unit["counters/aborted"]] == [GOOD, ABORTED, "1"]
