# SPDX-License-Identifier: GPL-2.0-only
"""Failed allocations. The debug kernel's other checks watch over every test."""
import pytest

from harness import scsi
from harness.injection import failing
from harness.scsi import APTPL, GOOD, WE_RO, pr_out

pytestmark = pytest.mark.debug_kernel


def test_an_action_that_runs_out_of_memory_changes_nothing(lab):
    unit = lab.serve(ports=2)
    a = lab.raw("a")
    ids = [scsi.sas_id(1), scsi.sas_id(2)]
    failures = set()
    for _ in range(8):
        for command in (
                pr_out(scsi.REGISTER, 0, 0xA, flags=APTPL | scsi.ALL_TG_PT, ids=ids),
                pr_out(scsi.REGISTER, 0xA, 0xB, flags=APTPL), pr_out(scsi.RESERVE, 0xB, type=WE_RO),
                pr_out(scsi.PREEMPT_ABORT, 0xB, 0xA, ids=ids[:1]),
                scsi.move(0xB, 0xC, 2, scsi.fc_id(3), aptpl=True), pr_out(scsi.CLEAR, 0xB)):
            before = a.fetch(scsi.pr_in(3))
            with failing(lab.machine, 15):
                code = a.do(command)
            if code != GOOD:
                failures.add(code)
                assert [a.fetch(scsi.pr_in(3)), a.do(command)] == [before, GOOD]
    assert scsi.NO_ROOM in failures <= {scsi.NO_ROOM, scsi.SAVE_FAILED}
    assert a.register(0xA, APTPL) == GOOD
    before = unit.export_state()
    assert lab.restart().export_state() == before


def test_a_load_that_runs_out_of_memory_fails_closed_and_recovers(lab):
    lab.serve()
    a = lab.raw("a")
    lab.fill(a, 8, APTPL)
    a.hold(0xA, scsi.WE, APTPL)
    codes = set()
    for _ in range(8):
        unit = lab.restart()
        c = lab.raw("c")
        with failing(lab.machine, 15):
            codes.add(c.do(scsi.write()))
        assert [unit["health"], c.do(scsi.write())] == ["ok", scsi.CONFLICT]
    assert scsi.BECOMING_READY in codes and GOOD not in codes
