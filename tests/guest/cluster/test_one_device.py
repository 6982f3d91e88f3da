# SPDX-License-Identifier: GPL-2.0-only
"""Three servers answer as one device. Hosts a, b and c are each on a server of their own."""
import concurrent.futures
import json
import struct

import pytest

from harness import scsi
from harness.fencing import Cluster, still_waiting
from harness.iscsi import FUNCTION_REJECTED
from harness.lab import SLOW_BLOCKS as FAST
from harness.lab import TARGET, in_the_end, iqn
from harness.machine import PATIENCE, wait_for
from harness.scsi import (ABORTED, ALL_TG_PT, BAD_LIST, CLEARED, CONFLICT, EA, GOOD, LOST, PREEMPTED,
                          WE, WE_RO, block, pr_in, read, write)

pytestmark = pytest.mark.cluster


@pytest.mark.quick
def test_a_change_through_one_server_is_in_force_on_all_when_it_is_answered(lab):
    lab.serve()
    ports = [lab.raw(host) for host in "abc"]
    for round in range(6):
        holder, *others = ports[round % 3:] + ports[:round % 3]
        holder.hold(0xA + round, WE)
        assert [port.do(write()) for port in (*others, holder)] == [CONFLICT, CONFLICT, GOOD]
        assert [(port.generation(), port.reservation()) for port in others] == [
            (2 * round + 1, (0xA + round, WE))] * 2
        assert [holder.register(0), others[0].do(write())] == [GOOD, GOOD]


@pytest.mark.quick
def test_a_fence_and_its_reports_wait_for_a_write_on_another_server(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.b, write(0, block(0xB)))
    pending = hosts.b.submit(write(FAST, block(0xB)), withhold=True)
    fence = hosts.fence(hosts.a, hosts.b)
    report = hosts.c.submit(pr_in(0))
    assert [still_waiting(report), hosts.c.do(write(FAST + 1)), hosts.c.register(0xC)] == [
        True, GOOD, GOOD]
    assert still_waiting(fence) and hosts.unit.medium(0) == block(0)
    hosts.unit.let_go()
    assert [fence.code(), hosts.unit.medium(0), report.code()] == [GOOD, block(0xB), GOOD]
    pending.send_data()
    assert [pending.code(), hosts.unit.medium(FAST)] == [ABORTED, block(0)]
    assert [hosts.b.do(write(FAST)), hosts.b.do(write(FAST))] == [PREEMPTED, CONFLICT]


def test_of_hosts_that_race_for_a_reservation_one_gets_it(lab):
    lab.serve()
    ports = [lab.raw(host) for host in "abc"]
    assert [port.register(key) for key, port in enumerate(ports, 1)] == [GOOD] * 3
    for _ in range(10):
        tasks = [port.submit(scsi.pr_out(scsi.RESERVE, port.key, type=EA)) for port in ports]
        codes = [task.code() for task in tasks]
        assert sorted(codes) == [GOOD, CONFLICT, CONFLICT]
        assert [port.do(read()) for port in ports] == codes
        assert ports[codes.index(GOOD)].out(scsi.RELEASE, type=EA) == GOOD


def test_reads_and_writes_send_no_message(lab):
    lab.serve()
    hub, ports = lab.cluster.hub, [lab.raw(host) for host in "abc"]
    before = hub.dlm_frames
    ports[0].hold(0xA, WE_RO)
    assert [ports[1].register(0xB), hub.dlm_frames > before] == [GOOD, True]

    def frames_for_io():
        before = hub.dlm_frames
        for _ in range(30):
            assert [port.do(command) for port in ports for command in (read(), write())] == \
                [GOOD] * 5 + [CONFLICT]
        return hub.dlm_frames - before

    # The DLM tidies up for some seconds after a change.
    wait_for(lambda: frames_for_io() == 0, "I/O without a message", PATIENCE / 4)


@pytest.mark.quick
def test_compare_and_write_loses_no_increment(lab):
    unit = lab.export(lab.slow_backstore(read_ms=20, write_ms=20))

    def increment(port):
        for _ in range(10):
            code = None
            while code != GOOD:
                old = port.fetch(read())
                new = struct.pack(">Q504x", struct.unpack_from(">Q", old)[0] + 1)
                code = port.do(scsi.compare_and_write(0, old, new))
                assert code in (GOOD, "0E/1D/00")

    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        list(pool.map(increment, [lab.raw(host) for host in "abc"]))
    assert unit.medium(0) == struct.pack(">Q504x", 30)


def test_the_target_ports_are_those_of_all_servers(lab):
    unit = lab.backstore()
    # Before 6.4 a port gets its number from the count of the backstore's exports so far.
    for server in lab.cluster.servers:
        for tag in range(10 * server.node, 10 * server.node + server.number):
            tpg = server.call("make_iscsi_tpg", TARGET, tag, tag, [])
            server.call("map_lun", tpg, 0, unit.name)
            server.call("remove_tpg", tpg)
    lab.export(unit)
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE, ALL_TG_PT)
    assert [each.rtpi for each in b.full_status()] == [1, 2, 3]
    assert [a.do(scsi.move(0xA, 0xB, 2, scsi.iscsi_id(iqn("b")))), b.do(write()), a.do(write())] == [
        GOOD, GOOD, CONFLICT]


def test_with_ports_lio_a_move_to_an_identifier_that_two_ports_share_is_refused(lab):
    units = [each.backstore() for each in lab.on]
    # Before 6.4 the first port of each server is number 1 anyway.
    for each, unit in zip(lab.on, units):
        each.await_health(each.export(unit, rtpi=1))
    units[0]["ports"] = "lio"
    a, b = lab.on[0].raw("a"), lab.on[1].raw("b")
    a.hold(0xA, WE)
    assert [a.do(scsi.move(0xA, 0xB, 1, b.transport_id)), a.reservation()] == [BAD_LIST, (0xA, WE)]


@pytest.mark.quick
def test_a_reset_ends_reserve_6_and_waits_for_the_commands_of_other_servers(lab):
    hosts = Cluster(lab)
    a, b, c = hosts.a, hosts.b, hosts.c
    assert [a.out(scsi.CLEAR), b.attentions(), c.attentions()] == [GOOD, [CLEARED], [CLEARED]]
    assert [b.do(scsi.RESERVE_6), a.do(read(FAST)), c.do(read(FAST))] == [GOOD, CONFLICT, CONFLICT]
    hosts.in_backend(b, write(0, block(0xB)))
    pending = b.submit(write(FAST, block(0xB)), withhold=True)
    reset = c.reset_lun()
    wait_for(lambda: hosts.unit["reservation"].startswith("no"), "the reset to begin")
    assert still_waiting(reset)
    hosts.unit.let_go()
    assert [hosts.outcome(reset), hosts.unit.medium(0)] == [0, block(0xB)]
    pending.send_data()
    assert [pending.code(), hosts.unit.medium(FAST)] == [ABORTED, block(0)]
    assert [port.transact(scsi.TEST_UNIT_READY, 0).code for port in (a, b)] == ["06/29/03"] * 2
    assert a.do(write(FAST)) == GOOD


def test_a_reset_that_waits_for_another_server_is_rejected_rather_than_keep_a_connection_open(lab):
    hosts, third = Cluster(lab), lab.on[2]
    hosts.in_backend(hosts.b, write(0))
    second = third.raw("c", isid=2)
    assert second.register(0xD) == GOOD
    hosts.fence(hosts.a, hosts.b)
    assert still_waiting(second.submit(pr_in(0)))
    reset = hosts.c.reset_lun()
    assert still_waiting(reset)
    second.drop()
    assert reset.result(PATIENCE) == FUNCTION_REJECTED
    hosts.unit.let_go()
    assert hosts.outcome(hosts.c.reset_lun()) == 0


def test_the_administrator_may_use_any_server(lab):
    unit = lab.serve()
    one, two, three = lab.cluster.servers
    a, b, c = (lab.raw(host) for host in "abc")
    one.sh("lio-pr set disk0 max_registrations=2")
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), c.register(0xC)] == [GOOD, scsi.NO_ROOM]
    shown = json.loads(three.sh("lio-pr show disk0 --json"))["registrations"]
    assert [(each["key"], each["server"]) for each in shown] == [("0xa", "gw1"), ("0xb", "gw2")]
    saved = two.sh("lio-pr export disk0")
    three.sh("lio-pr evict disk0 --key b --yes")
    assert [b.do(write()), b.do(write())] == [PREEMPTED, CONFLICT]
    two.sh("lio-pr clear disk0 --yes")
    assert [a.attentions(), c.do(write())] == [[CLEARED], GOOD]
    three.write("/tmp/saved", saved)
    three.sh("lio-pr import disk0 /tmp/saved --yes")
    assert [port.do(write()) for port in (a, b, c)] == [GOOD, GOOD, CONFLICT]
    assert [each["max_registrations"] for each in unit.on] == ["2"] * 3


def test_a_table_that_is_widened_through_one_server_is_wide_on_all(lab):
    lab.serve()
    a, b, c = (lab.raw(host) for host in "abc")
    a.hold(0xA, WE_RO)
    elsewhere = lab.on[2].raw("a")
    assert [b.register(0xB), elsewhere.do(write())] == [GOOD, CONFLICT]
    lab.cluster.servers[1].sh("lio-pr set disk0 identity=host")
    assert [port.do(write()) for port in (a, elsewhere, b, c)] == [GOOD, GOOD, GOOD, CONFLICT]


def test_a_state_that_is_lost_is_lost_on_all_and_replaced_through_any(lab):
    unit = lab.serve()
    lab.raw("a").hold(0xA, WE)
    lab.clear()
    lab.cluster.device.damage(*lab.cluster.device.head_blocks(unit.serial))
    lab.on[0].serve()
    for each in lab.on[1:]:
        each.serve()
    a, b, c = (each.raw(host) for each, host in zip(lab.on, "abc"))
    for port in a, b, c:
        wait_for(lambda: port.do(write()) == LOST, "the state to be found lost")
    assert b.do(scsi.pr_out(scsi.REPLACE_LOST, 0, 0xB, WE)) == GOOD
    assert [port.do(write()) for port in (a, b, c)] == [CONFLICT, GOOD, CONFLICT]


def test_a_backstore_is_deleted_and_made_again_under_io(lab):
    lab.serve()
    a, c, second = lab.raw("a"), lab.raw("c"), lab.on[1]
    a.hold(0xA, WE_RO)
    with lab.traffic(a, write()) as written, lab.traffic(c, write()) as refused:
        for key in 1, 2, 3:
            second.clear()
            # A server's last unit takes it out of the lockspace, and the DLM then recovers.
            assert in_the_end(lambda: a.register(key)) == GOOD
            second.await_health(second.serve())
            b = second.raw("b")
            assert [b.do(write()), b.reservation()] == [CONFLICT, (key, WE_RO)]
    assert [set(written), set(refused)] == [{GOOD}, {CONFLICT}]


def test_a_server_joins_a_full_table_while_the_others_go_on(lab):
    # Without an ACL, LIO waits only three seconds for the data of a long list.
    lab.serve(acls="abc")
    a, b, third = lab.raw("a"), lab.raw("b"), lab.on[2]
    third.clear()
    lab.fill(b, 65534)
    a.hold(0xA, WE_RO)
    unit = third.serve()
    with lab.traffic(a, write()) as written:
        with concurrent.futures.ThreadPoolExecutor() as pool:
            joining = pool.submit(third.await_health, unit)
            codes = [b.register(0xB)]
            while not joining.done():
                codes.append(b.register(0xB + len(codes)))
        joining.result()
    c = third.raw("c")
    assert set(written) == {GOOD} and GOOD in codes and set(codes) <= {GOOD, scsi.BUSY}
    assert [c.do(write()), c.count(), c.generation()] == [CONFLICT, 65536, a.generation()]


def test_every_server_says_where_a_fence_is_waiting(lab):
    hosts = Cluster(lab)
    hosts.in_backend(hosts.b, write(0))
    fence = hosts.fence(hosts.a, hosts.b)
    for server in lab.cluster.servers:
        shown, = json.loads(server.sh("lio-pr list --json"))[0]["fences"]
        assert [shown[field] for field in ("initiator", "key", "commands", "server")] == [
            hosts.b.canonical, "0xb", 1, "gw2"]
    assert ", on gw2\n" in lab.machine.sh("lio-pr show disk0")
    hosts.unit.let_go()
    assert [fence.code(), *(unit["fences"] for unit in hosts.unit.on)] == [GOOD, "", "", ""]


@pytest.mark.quick
def test_a_change_is_flushed_once_before_it_is_answered(lab):
    first = lab.on[0]
    first.await_health(first.serve())
    assert first.flushes_of_each_change(first.raw("a")) == [1] * 10


def test_damage_that_a_load_finds_closes_all_servers_until_the_table_is_saved(lab):
    unit = lab.serve()
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE)
    unit.settle()
    log = lab.cluster.device.head(unit.serial).blocks
    lab.cluster.device.damage(*log[::len(log) // 2])
    with pytest.raises(OSError, match="Bad message"):
        unit["load"] = 1
    assert [{each["health"] for each in unit.on}, a.do(write()), b.do(write())] == [{"lost"}, LOST, LOST]
    unit["save"] = 1
    assert [{each["health"] for each in unit.on}, a.do(write()), b.do(write())] == [{"ok"}, GOOD, CONFLICT]
