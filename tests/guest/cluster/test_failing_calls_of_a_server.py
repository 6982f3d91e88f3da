# SPDX-License-Identifier: GPL-2.0-only
"""Each of gw1's allocations, requests to the state device and calls to the DLM fails in turn."""
import pytest

from harness import scsi
from harness.injection import Sweep, attempt
from harness.lab import SERIAL, in_the_end, serial
from harness.machine import PATIENCE, wait_for
from harness.scsi import BUSY, CONFLICT, GOOD, PREEMPT_ABORT, SAVE_FAILED, WE_RO, block, pr_out, write

pytestmark = [pytest.mark.cluster, pytest.mark.debug_kernel]

KINDS = pytest.mark.parametrize("kind", ["memory", "io", "locks"])
# The last is LIO's answer when there is no memory for a session.
TRY_AGAIN = {BUSY, scsi.BECOMING_READY, scsi.ABORTED, "02/08/00"}
REFUSALS = TRY_AGAIN | {scsi.NO_ROOM, SAVE_FAILED, "ENOMEM", "ENOBUFS", "EIO"}


def in_time(request):
    """Its first answer that is not an invitation to try again."""
    return wait_for(lambda: (code := request()) not in TRY_AGAIN and code, "an answer", PATIENCE / 4)


class Pair:
    """gw1 and gw2 serve a unit. a on gw1 holds it, b on gw2 is registered, and each has a stranger."""

    def __init__(self, lab):
        self.labs = lab.on[:2]
        self.units = [each.await_health(each.serve(acls="abc")) for each in self.labs]
        self.a, self.b = self.labs[0].raw("a"), self.labs[1].raw("b")
        self.strangers = [each.raw("c") for each in self.labs]
        self.a.hold(0xA, WE_RO)
        assert self.b.register(0xB) == GOOD

    def state(self):
        """Once both serve the unit again, and agree."""
        for each, unit in zip(self.labs, self.units):
            each.await_health(unit, "ok")
        one, other = (unit.export_state() for unit in self.units)
        assert one == other
        return one


@KINDS
def test_a_change_is_made_on_both_servers_or_on_neither(lab, kind):
    pair = Pair(lab)
    (one, two), a, b, start = pair.units, pair.a, pair.b, pair.state()
    sweep = Sweep(lab.on[0], kind)

    def store(unit, attribute, value):
        return lambda: attempt(unit.__setitem__, attribute, value) or GOOD

    def restore():
        two["state"] = start
        for port in a, b:
            port.attentions()
        # The order of the entries may be another now.
        return two.export_state()

    def trial(change, victim, after):
        before = restore()
        with sweep.fault():
            result = change()
            assert result != GOOD or not victim or GOOD not in [victim.do(write()) for _ in range(2)]
            # This waits for the end of gw1's tenure.
            two.settle()
        assert result == GOOD or (sweep.failed and result in REFUSALS)
        # A change whose broadcast has failed stands.
        may_stand = result in (GOOD, SAVE_FAILED, "EIO")
        assert pair.state() in [before] * (result != GOOD) + [after] * may_stand
        assert [in_time(lambda: port.do(write())) for port in pair.strangers] == [CONFLICT] * 2

    calls = []
    for change, victim in ((lambda: b.do(pr_out(PREEMPT_ABORT, 0xB, 0xA, WE_RO)), a),
                           (lambda: a.do(pr_out(PREEMPT_ABORT, 0xA, 0xB, WE_RO)), b),
                           (lambda: a.do(pr_out(scsi.REGISTER, 0xA, 0xAA, flags=scsi.ALL_TG_PT)), None),
                           (store(one, "max_registrations", 9), None),
                           (store(two, "max_registrations", 9), None), (store(one, "load", 1), None)):
        restore()
        assert change() == GOOD
        calls += sweep.run(trial, change, victim, pair.state())
    assert any("acknowledge" in call for call in calls)


@KINDS
def test_the_servers_agree_on_their_array_whatever_becomes_of_a_request(lab, kind):
    pair = Pair(lab)
    (one, two), sweep = pair.units, Sweep(lab.on[0], kind)

    def trial(unit):
        two["prefer"] = "none"
        with sweep.fault():
            error = attempt(unit.__setitem__, "prefer", "gw2")
        assert not error or (sweep.failed and error in REFUSALS)
        pair.state()
        assert one["prefer"] == two["prefer"] in ("gw2", error and "none")

    assert sweep.run(trial, one)
    sweep.run(trial, two)


@KINDS
def test_a_server_that_cannot_join_is_closed_and_then_joins_with_the_whole_state(lab, kind):
    pair = Pair(lab)
    (first, second), one, state = pair.labs, pair.units[0], pair.state()
    sweep = Sweep(first, kind)

    def leave(each):
        each.machine.call("unmap_lun", each.tpgs[0], 0)
        each.machine.call("remove_backstore", one.name)

    def come(each):
        each.backstore()
        each.machine.call("map_lun", each.tpgs[0], 0, one.name)

    def trial(alone):
        if alone:
            leave(second)
        leave(first)
        first.backstore()
        with sweep.fault():
            first.machine.call("map_lun", first.tpgs[0], 0, one.name)
            result = pair.strangers[0].do(write())
        assert result in TRY_AGAIN | {CONFLICT, scsi.NOT_READY}
        first.await_health(one, "ok")
        if alone:
            come(second)
        assert pair.state() == state
        assert [in_time(lambda: port.do(write())) for port in pair.strangers] == [CONFLICT] * 2

    # With another unit a server stays in the lockspace, which is quicker.
    others = [each.await_health(each.backstore(1)) for each in pair.labs]
    assert sweep.run(trial, True)
    sweep.run(trial, False)
    first.machine.call("remove_backstore", others[0].name)
    assert sweep.run(trial, False)


@pytest.mark.parametrize("kind", ["io", "locks"])
def test_a_server_that_fails_to_vouch_for_the_device_keeps_no_newcomer_out_for_good(lab, kind):
    first, second, _ = lab.on
    first.await_health(first.serve())
    first.raw("a").hold(0xA, WE_RO)
    sweep = Sweep(first, kind)

    def trial():
        with sweep.fault():
            unit = second.backstore()
            unit["health"]
        assert second.await_health(unit, "ok")["reservation"].startswith("type=5 key=0xa ")
        second.clear()
        # A server that has let go of the device attaches again with its next unit.
        first.machine.call("remove_backstore", first.await_health(first.backstore(1), "ok").name)

    assert sweep.run(trial)


@pytest.mark.parametrize("kind", ["memory", "locks"])
def test_a_compare_and_write_or_a_reset_that_fails_holds_up_no_other_server(lab, kind):
    pair = Pair(lab)
    a, b, sweep = pair.a, pair.b, Sweep(lab.on[0], kind)
    swap = scsi.compare_and_write(0, block(0), block(1))

    def compare():
        assert in_time(lambda: b.do(write(0, block(0)))) == GOOD
        with sweep.fault():
            result = a.do(swap)
            code = in_time(lambda: b.do(swap))
        assert result == GOOD or (sweep.failed and result in TRY_AGAIN)
        assert code == (scsi.MISCOMPARE if result == GOOD else GOOD)

    def reset():
        pair.state()
        b.attentions()
        with sweep.fault():
            response = a.reset_lun().result(PATIENCE)
        assert (sweep.failed and response) or b.transact(scsi.TEST_UNIT_READY, 0).code == scsi.WAS_RESET

    assert sweep.run(compare) and sweep.run(reset)


@KINDS
def test_a_unit_is_forgotten_or_else_kept_whole(lab, kind):
    first, second, _ = lab.on
    for each in first, second:
        each.await_health(each.backstore(1))
    sweep = Sweep(first, kind)

    def trial():
        unit = second.await_health(second.backstore(), "ok")
        unit["max_registrations"] = 9
        second.machine.call("remove_backstore", unit.name)
        with sweep.fault():
            error = attempt(first.machine.write, "/sys/kernel/config/lio_pr/forget", f"{SERIAL}\n")
        assert sweep.failed or not error
        kept = {name for name, _ in lab.cluster.device.entries()}
        found = second.await_health(second.backstore(), "ok")["max_registrations"]
        second.machine.call("remove_backstore", unit.name)
        assert serial(1) in kept and (found in ("9", "131072") if error else found == "131072")
        assert error or SERIAL not in kept

    assert sweep.run(trial)


def test_a_tenure_that_ends_in_a_compaction_leaves_no_log_open_to_be_written_at_its_old_end(lab):
    """A server compacts as it leaves if it cannot open the log once more, to write the commit offset."""
    pair = Pair(lab)
    a, b, sweep = pair.a, pair.b, Sweep(lab.on[0], "memory")
    (one, two), keys, compactions = pair.units, iter(range(0x100, 0x1000)), []

    def trial():
        # After a failed save it would put the compaction off.
        one["save"] = 1
        two.settle()
        saves = int(one["counters/saves"])
        with sweep.fault():
            a.register(next(keys))
            assert in_the_end(lambda: b.register(next(keys))) == GOOD
            code = a.register(next(keys))
        if sweep.failed and "pr_store_idle" in sweep.failed and "pr_try_leave" in sweep.failed:
            compactions.append(int(one["counters/saves"]) - saves - 2)
        assert code == GOOD or in_time(lambda: a.register(next(keys))) == GOOD
        assert [two["health"], sorted(b.keys())] == ["ok", [b.key, a.key]]
        two["load"] = 1
        b.attentions()
        a.attentions()
        assert sorted(b.keys()) == [b.key, a.key]

    sweep.run(trial)
    assert 1 in compactions


@pytest.mark.parametrize("kind", ["memory", "io"])
def test_a_report_about_all_servers_is_whole_or_else_refused(lab, kind):
    pair = Pair(lab)
    one, sweep = pair.units[0], Sweep(lab.on[0], kind)
    # What a server lists once it has withdrawn.
    own_sessions = "\n".join(line[:-4] for line in one["sessions"].splitlines() if line.endswith(" gw1"))

    def ask(command):
        answer = pair.a.send(command)
        return answer.data if answer.code == GOOD else answer.code

    def trial(function, argument, whole):
        with sweep.fault():
            found = attempt(function, argument)
        assert found == whole or (sweep.failed and found in REFUSALS | {own_sessions})
        pair.state()

    report_groups, identify = scsi.plain("a30a00000000000004000000", 1024), scsi.plain("120183040000", 1024)
    calls = []
    for function, argument in ((one.__getitem__, "sessions"), (ask, scsi.pr_in(3)), (ask, report_groups),
                               (ask, identify)):
        calls += sweep.run(trial, function, argument, function(argument))
    assert calls
