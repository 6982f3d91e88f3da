# SPDX-License-Identifier: GPL-2.0-only
"""Moving from stock LIO, and back. LIO itself makes all the state that these tests adopt."""
import pytest

from harness import clients, scsi
from harness.lab import LIO_FILES, SERIAL, STATE_ROOT
from harness.machine import PATIENCE, wait_for
from harness.scsi import APTPL, BUSY, CONFLICT, GOOD, LOST, WE, WE_RO, block, read, write

LIO_FILE = f"{LIO_FILES}/aptpl_{SERIAL}"
ACL_MODES = pytest.mark.parametrize("acls", ["", "abc"], ids=["generated", "explicit"])


def reserve_under_stock_lio(lab, type=WE_RO, flags=APTPL, **options):
    lab.unload()
    unit = lab.serve(ports=2, **options)
    a, b = lab.raw("a"), lab.raw("b", isid="80abcdef0123", port=1)
    a.hold(0xA, type, flags)
    assert b.register(0xFFFFFFFFFFFFFFFB, flags) == GOOD
    return unit, a, b


@ACL_MODES
@pytest.mark.parametrize("module_first", [True, False], ids=["module-first", "replay-first"])
@pytest.mark.every_kernel
def test_lios_file_is_adopted_once_and_never_brings_a_reservation_back(lab, acls, module_first):
    _, a, _ = reserve_under_stock_lio(lab, acls=acls)
    before, file = a.full_status(), lab.machine.call("read", LIO_FILE)

    def boot():
        lab.clear()
        lab.load() if module_first else lab.unload()
        lab.restore(ports=2, acls=acls)
        lab.load()

    boot()
    assert lab.login("c").do(write()) == CONFLICT
    a, b = lab.login("a"), lab.login("b", isid="80abcdef0123", port=1)
    assert [a.do(write()), b.do(write())] == [GOOD, GOOD]
    assert [(each.key, each.flags, each.rtpi, each.transport_id.rstrip(b"\0")[4:]) for each in
            sorted(a.full_status(), key=lambda each: each.key)] == [
        (each.key, each.flags, each.rtpi, each.transport_id.rstrip(b"\0")[4:]) for each in before]
    # No command waits for the save, and LIO's file stays until that is done.
    wait_for(lambda: lab.machine.call("entries", LIO_FILES) == [f"retired_aptpl_{SERIAL}"], "the save", 30)
    assert a.do(scsi.pr_out(scsi.RELEASE, 0xA, type=WE_RO)) == GOOD

    # As on the other node of a pair, where the old file is still in place.
    lab.machine.write(LIO_FILE, file)
    boot()
    a, c = lab.logins("ac")
    assert [a.reservation(), c.do(write()), c.do(scsi.READ_CAPACITY_16)] == [None, GOOD, GOOD]


def test_a_registration_on_all_target_ports_is_adopted_on_each(lab):
    lab.unload()
    lab.serve(ports=2, acls="a")
    lab.login("a").hold(0xA, WE_RO, APTPL | scsi.ALL_TG_PT)
    lab.clear()
    lab.load()
    lab.serve(ports=2)
    assert [lab.login("a", isid, port).do(write()) for isid, port in ((1, 0), (1, 1), (2, 1))] == [
        GOOD, GOOD, CONFLICT]


def test_a_damaged_file_of_lios_is_a_lost_state(lab):
    reserve_under_stock_lio(lab)
    lab.clear()
    lab.machine.sh(f"truncate -s -40 {LIO_FILE}")
    lab.load()
    unit = lab.serve()
    assert lab.login("c").do(write()) == LOST
    unit["clear"] = 1
    assert lab.restart()["health"] == "ok"


def test_lios_file_is_enforced_and_kept_while_ours_cannot_be_written(lab):
    reserve_under_stock_lio(lab)
    lab.clear()
    lab.machine.sh(f"mkdir -p {STATE_ROOT} && mount -t tmpfs -o ro none {STATE_ROOT}")
    lab.later(f"umount {STATE_ROOT}")
    lab.load()
    lab.serve()
    assert lab.login("c").do(write()) == CONFLICT
    assert lab.machine.call("entries", LIO_FILES) == [f"aptpl_{SERIAL}"]


@ACL_MODES
@pytest.mark.parametrize("type, flags", [(WE_RO, APTPL), (scsi.EA_AR, 0)], ids=["ro-aptpl", "ar"])
def test_a_live_table_is_adopted_under_io_with_no_window(lab, acls, type, flags):
    unit, a, b = reserve_under_stock_lio(lab, type, flags, acls=acls)
    before = a.keys(), a.reservation(), a.generation()
    with lab.traffic(b, write(1)) as members, lab.traffic(lab.raw("c"), write(2)) as strangers:
        lab.load()
        seen = len(strangers)
        wait_for(lambda: len(strangers) > seen + 20, "more writes")
    assert [set(members), set(strangers), unit.medium(2)] == [{GOOD}, {CONFLICT}, block(0)]
    assert (a.keys(), a.reservation(), a.generation()) == before
    assert a.out(scsi.PREEMPT_ABORT, b.key, type) == GOOD
    assert [b.do(write()), b.do(write())] == [scsi.PREEMPTED, CONFLICT]
    assert [a.out(scsi.RELEASE, type=type), b.do(write())] == [GOOD, GOOD]
    assert lab.restart()["registrations"] == str(flags)


def test_lio_goes_on_deciding_until_its_older_commands_are_gone(lab):
    unit, a, b = reserve_under_stock_lio(lab, acls="abc")
    c = lab.raw("c")
    older = c.submit(write(2), withhold=True)
    loading = lab.machine.start("run", "insmod /payload/lio_pr.ko")
    wait_for(lambda: a.do(scsi.pr_in(0)) == BUSY, "the handover")
    assert [b.do(write()), c.do(write()), a.out(scsi.CLEAR)] == [GOOD, CONFLICT, BUSY]
    older.send_data()
    assert [older.code(), loading.result(PATIENCE)[0]] == [CONFLICT, 0]
    wait_for(lambda: unit["health"] == "ok", "the handover to end")
    assert a.keys() == [0xA, b.key]


def test_a_live_reserve_6_is_adopted(lab):
    lab.unload()
    unit = lab.serve()
    a, twin = lab.raw("a"), lab.raw("a", isid=2)
    assert a.do(scsi.RESERVE_6) == GOOD
    lab.load()
    assert unit["reservation"].startswith(f"type=spc2 holder={a.canonical} ")
    assert [a.do(write()), twin.do(read()), twin.do(scsi.REPORT_LUNS)] == [GOOD, CONFLICT, GOOD]
    lab.logout(a)
    lab.wait_until_released()
    assert twin.do(write()) == GOOD


@pytest.mark.parametrize("live", [True, False], ids=["live", "file"])
def test_a_reservation_of_tcm_loops_is_adopted(lab, live):
    lab.unload()
    unit = lab.backstore()
    disk = clients.tcm_loop(lab, unit)
    assert [disk.out("--register --param-sark=a --param-aptpl"),
            disk.out("--reserve --param-rk=a --prout-type=1")] == [0, 0]
    if not live:
        lab.clear()
    lab.load()
    if not live:
        disk = clients.tcm_loop(lab, lab.backstore())
    assert [disk.write(), clients.tcm_loop(lab, unit, 2).write()] == [0, clients.CONFLICT]


def test_the_way_back_to_stock_lio_and_forth_again(lab):
    unit = lab.serve()
    unit["identity"] = "host"
    lab.login("a").hold(0xA, WE, APTPL)
    lab.clear()
    lab.unload()
    lab.restore()
    b = lab.login("b")
    assert b.keys() == []
    b.hold(0xB, WE, APTPL)
    lab.load()
    assert [b.keys(), lab.login("a").do(write())] == [[0xB], CONFLICT]
    assert lab.login("b", isid=2).do(write()) == GOOD
    wait_for(lambda: len(lab.machine.call("entries", unit.directory, "state.superseded-")) == 1, "the save")


@pytest.mark.parametrize("source", ["live", "replayed"])
@pytest.mark.every_kernel
def test_lio_does_not_go_on_listing_the_hosts_of_its_old_table(lab, source):
    unit, a, _ = reserve_under_stock_lio(lab, acls="ab")
    listing = f"/sys/kernel/config/target/core/{unit.name}/pr/res_pr_registered_i_pts"
    assert lab.machine.read(listing).count("Key: ") == 2
    if source == "replayed":
        lab.clear()
    lab.load()
    if source == "replayed":
        lab.restore(ports=2, acls="ab")
    wait_for(lambda: lab.machine.read(listing).endswith("None"), "an empty list", 10)
    assert sorted(lab.login("a", isid=2).keys()) == [0xA, 0xFFFFFFFFFFFFFFFB]


@pytest.mark.parametrize("host", "ca", ids=["stranger", "holder"])
@pytest.mark.every_kernel
def test_a_copy_that_begins_during_the_takeover_does_not_write_after_it(lab, host):
    """Stock LIO refuses the holder's too. It copies when it is sent again."""
    lab.unload()
    lab.machine.write("/tmp/disk1", block(7))
    guarded, source = lab.backstore(), lab.slow_backstore(1)
    lab.export(guarded, source, acls="abc")
    a, b, c = map(lab.raw, "abc")
    sender = {"a": a, "c": c}[host]
    a.hold(0xA, WE)
    copy = scsi.extended_copy(sender.designator(1), 0, sender.designator(0), 5)
    assert [b.attentions(), sender.attentions(1)] == [[], []]
    older = b.submit(write(2), withhold=True)
    loading = lab.machine.start("run", "insmod /payload/lio_pr.ko")
    wait_for(lambda: a.do(scsi.pr_in(0)) == BUSY and a.do(scsi.pr_in(0), 1) == GOOD, "the source's takeover")
    running = sender.submit(copy, 1)
    source.wait_until_holding()
    older.send_data()
    assert [older.code(), loading.result(PATIENCE)[0]] == [CONFLICT, 0]
    wait_for(lambda: a.do(scsi.pr_in(0)) == GOOD, "the takeover to end")
    lab.let_all_go()
    assert [running.code(), guarded.medium(5)] == ["0A/0D/02", block(0)]
    assert [sender.do(copy, 1), guarded.medium(5)] == {"a": [GOOD, block(7)], "c": [CONFLICT, block(0)]}[host]


def test_a_takeover_that_is_held_up_takes_no_request_and_ends_with_its_backstore(lab):
    unit, a, _ = reserve_under_stock_lio(lab, acls="abc")
    lab.raw("c").submit(write(2), withhold=True)
    loading = lab.machine.start("run", "insmod /payload/lio_pr.ko")
    wait_for(lambda: a.do(scsi.pr_in(0)) == BUSY, "the handover")
    with pytest.raises(BlockingIOError):
        unit["clear"] = 1
    assert unit["cause"] == "takeover"
    lab.clear()
    assert loading.result(PATIENCE)[0] == 0
    lab.serve(ports=2)
    assert lab.raw("c").do(write()) == CONFLICT
