# SPDX-License-Identifier: GPL-2.0-only
"""Where stock LIO goes wrong. Each test runs twice, and asserts both the right answer and LIO's."""
import concurrent.futures

import pytest

from harness import scsi
from harness.lab import LIO_FILES, STATE_ROOT
from harness.scsi import (ABORTED, APTPL, CONFLICT, EA, GOOD, LOST, PREEMPT, PREEMPT_ABORT,
                          PREEMPTED, RELEASE, WE, WE_RO, block, pr_out, write)

pytestmark = pytest.mark.stock_is_wrong


def finished_within(task, seconds):
    return task in concurrent.futures.wait([task], seconds).done


def test_a_write_in_the_backend_never_lands_after_the_fence(lab):
    unit = lab.export(lab.slow_backstore())
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO)
    assert b.register(0xB) == GOOD
    b.submit(write(0, block(0xB)))
    unit.wait_until_holding()
    fence = a.submit(pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO))
    early = finished_within(fence, 30 if lab.expects_stock else 1)
    assert unit.medium(0) == block(0)
    unit.let_go()
    assert [fence.code(), unit.medium(0)] == [GOOD, block(0xB)]
    lab.expect("landed after GOOD" if early else "landed before", "landed before",
               stock="landed after GOOD")


def test_a_write_that_awaits_its_data_never_lands(lab):
    unit = lab.serve(acls="ab")
    a, b = lab.raw("a"), lab.raw("b")
    a.hold(0xA, WE_RO)
    assert b.register(0xB) == GOOD
    late = b.submit(write(0, block(0xB)), withhold=True)
    assert [a.out(PREEMPT_ABORT, 0xB, WE_RO), a.out(RELEASE, type=WE_RO)] == [GOOD, GOOD]
    b.attentions()
    late.send_data()
    lab.expect((late.code(), unit.medium(0)), (ABORTED, block(0)), stock=(GOOD, block(0xB)))


def test_aptpl_keeps_all_through_a_power_cut(lab):
    ours = lab.ours
    directory = STATE_ROOT if ours else LIO_FILES
    lab.mount_disk(directory, fresh=True)
    lab.serve()
    lab.login("a").hold(0xA, WE, APTPL)
    lab.reboot(ours)
    lab.mount_disk(directory)
    lab.restore()
    a = lab.login("a")
    lab.expect((a.keys(), a.reservation()), ([0xA], (0xA, WE)), stock=([], None))


def test_a_stranger_who_logs_in_first_after_a_restart_is_refused(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE, APTPL)
    lab.clear()
    lab.restore()
    lab.expect(lab.login("c").do(write()), CONFLICT, stock=GOOD)


def test_a_damaged_state_file_closes_the_unit(lab):
    unit = lab.serve(acls="ac")
    lab.login("a").hold(0xA, WE, APTPL)
    lab.clear()
    file = unit.state_file if lab.ours else f"{LIO_FILES}/aptpl_{unit.serial}"
    lab.machine.sh(f"truncate -s 60 {file}")
    lab.restore(acls="ac")
    lab.expect(lab.login("c").do(write()), LOST, stock=GOOD)


def test_a_register_that_cannot_be_saved_does_not_register(lab):
    directory = STATE_ROOT if lab.ours else LIO_FILES
    lab.machine.sh(f"mkdir -p {directory} && mount -t tmpfs -o ro none {directory}")
    lab.later(f"umount {directory}")
    lab.serve()
    a = lab.login("a")
    assert a.send(pr_out(scsi.REGISTER, 0, 0xA, flags=APTPL)).status == 2
    lab.expect(a.keys(), [], stock=[0xA])


def test_an_unregistered_session_of_a_registered_name_is_refused(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE_RO)
    assert lab.login("b").register(0xB) == GOOD
    lab.expect(lab.login("b", isid=2).do(write()), CONFLICT, stock=GOOD)


def test_the_holders_second_session_may_write_once_registered(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE_RO)
    second = lab.login("a", isid="80ffffff0001")
    assert second.register(0xA) == GOOD
    lab.expect(second.do(write()), GOOD, stock=CONFLICT)


def test_each_preempted_session_gets_its_own_unit_attention(lab):
    lab.serve()
    a, b, b2 = lab.login("a"), lab.login("b"), lab.login("b", isid=2)
    a.hold(0xA, WE_RO)
    assert [b.register(0xB), b2.register(0xB), a.out(PREEMPT, 0xB, WE_RO)] == [GOOD] * 3
    lab.expect(b.attentions() + b2.attentions(), [PREEMPTED] * 2, stock=[PREEMPTED])


def test_synchronize_cache_conflicts_with_write_exclusive(lab):
    lab.serve()
    lab.login("a").hold(0xA, WE)
    lab.expect(lab.login("c").do(scsi.SYNCHRONIZE_CACHE), CONFLICT, stock=GOOD)


def test_read_capacity_16_passes_exclusive_access(lab):
    lab.serve()
    lab.login("a").hold(0xA, EA)
    lab.expect(lab.login("c").do(scsi.READ_CAPACITY_16), GOOD, stock=CONFLICT)


def test_the_holder_can_copy_within_its_unit(lab):
    unit = lab.serve()
    a = lab.login("a")
    a.hold(0xA, WE)
    assert a.do(write(0, block(7))) == GOOD
    code = a.do(scsi.extended_copy(a.designator(), 0, a.designator(), 9))
    lab.expect((code, unit.medium(9)), (GOOD, block(7)), stock=("0A/0D/02", block(0)))


def test_a_stranger_conflicts_even_without_a_reservation(lab):
    lab.serve()
    c = lab.login("c")
    codes = [c.do(pr_out(scsi.RESERVE, 0xC, type=WE)),
             c.do(scsi.move(0xC, 0xD, 1, scsi.iscsi_id("iqn.2026-01.lio.test:d", "800000000001")))]
    lab.expect(codes, [CONFLICT] * 2, stock=["02/08/00"] * 2)


def test_report_luns_passes_reserve_6(lab):
    lab.serve()
    assert lab.login("a").do(scsi.RESERVE_6) == GOOD
    lab.expect(lab.login("c").do(scsi.REPORT_LUNS), GOOD, stock=CONFLICT)
