# SPDX-License-Identifier: GPL-2.0-only
"""Each allocation and each file operation fails in turn. Host a holds the unit, and c is a stranger."""
import errno

import pytest

from harness import scsi
from harness.injection import Sweep, attempt
from harness.lab import LIO, LIO_FILES, SERIAL, STATE_ROOT, iqn
from harness.machine import PATIENCE, wait_for
from harness.scsi import APTPL, BUSY, CONFLICT, GOOD, NO_ROOM, SAVE_FAILED, WE_RO, block, pr_out, write

pytestmark = pytest.mark.debug_kernel

REFUSALS = {"memory": {NO_ROOM, SAVE_FAILED, "ENOMEM"}, "io": {SAVE_FAILED, "EIO", "ENOMEDIUM"}}
# LIO's answer when there is no memory for a session, or to go on with a copy.
NO_SESSION = "02/08/00"
TRY_AGAIN = {BUSY, scsi.BECOMING_READY, NO_SESSION}


def reserve(lab, **options):
    unit = lab.serve(acls="abc", **options)
    a = lab.raw("a")
    a.hold(0xA, WE_RO, APTPL)
    assert lab.raw("b").register(0xB, APTPL) == GOOD
    return unit, a


def finish_work(unit):
    """The owner record is written after a job has been answered, and so before the next one is."""
    for _ in range(2):
        attempt(unit.settle)


def is_refused_in_the_end(port):
    codes = []
    wait_for(lambda: codes.append(port.do(write())) or codes[-1] not in TRY_AGAIN, "the unit", PATIENCE / 4)
    return codes[-1] == CONFLICT


@pytest.mark.parametrize("kind, lasting", [("memory", False), ("io", False), ("io", True)])
def test_a_change_is_made_and_saved_or_else_refused_without_a_trace(lab, kind, lasting):
    unit, a = reserve(lab, ports=2)
    unit["group_add"] = f"db {iqn('b')}"
    before, sweep = unit.export_state(), Sweep(lab, kind, lasting)
    ids = [scsi.sas_id(1), scsi.iscsi_id(iqn("d"))]

    def send(command):
        return lambda: a.do(command)

    def store(attribute, value):
        def change():
            error, said = attempt(unit.__setitem__, attribute, value), unit["last_error"]
            # configfs drops the errno of an import.
            return error or (GOOD if said == "none" else errno.errorcode[int(said.split("(-")[-1][:-1])])
        return change

    def restore():
        unit["state"] = before
        a.attentions()

    def trial(change, after):
        restore()
        with sweep.fault():
            result = change()
            finish_work(unit)
        assert result == GOOD or (sweep.failed and result in REFUSALS[kind])
        now = unit.export_state()
        assert [now, unit["health"]] == [after if result == GOOD else before, "ok"]
        unit["load"] = 1
        # A disk that goes on failing may keep what it has refused.
        assert unit.export_state() in ({now, after} if lasting else {now})

    calls = []
    for change in (send(pr_out(scsi.REGISTER, 0xA, 0xAA, flags=APTPL | scsi.ALL_TG_PT)),
                   send(pr_out(scsi.PREEMPT_ABORT, 0xA, 0xB, WE_RO)),
                   send(pr_out(scsi.PREEMPT, 0xA, 0xB, WE_RO, ids=[scsi.iscsi_id(iqn("b"))])),
                   send(scsi.move(0xA, 0xD, 2, ids[0], aptpl=True)),
                   store("evict_key", "b"), store("evict_initiator", iqn("b")), store("clear", 1),
                   store("group_add", f"web {iqn('c')}"), store("group_remove", iqn("b")),
                   store("max_registrations", 9), store("save", 1), store("load", 1), store("state", before)):
        restore()
        assert change() == GOOD
        calls += sweep.run(trial, change, unit.export_state())
    assert all(step in "".join(calls) for step in ("pr_store_append", "pr_store_compact"))


def test_a_report_that_runs_out_of_memory_is_refused_and_never_cut_short(lab):
    unit, a = reserve(lab, ports=2)
    unit["group_add"] = f"db {iqn('b')}"
    sweep = Sweep(lab, "memory")

    def report(action):
        answer = a.send(scsi.pr_in(action))
        return answer.data if answer.code == GOOD else answer.code

    def trial(function, argument, whole, refusal):
        with sweep.fault():
            found = attempt(function, argument)
        assert found == whole or (sweep.failed and found == refusal)

    for action in range(4):
        sweep.run(trial, report, action, report(action), BUSY)
    for name in "state", "sessions", "groups", "history", "fences", "array", "holds":
        def read(path):
            return lab.machine.call("read", path)
        assert sweep.run(trial, read, f"{unit.path}/{name}", read(f"{unit.path}/{name}"), "ENOMEM")


@pytest.mark.parametrize("kind", ["memory", "io"])
def test_a_unit_that_cannot_start_is_closed_and_then_starts_with_its_whole_state(lab, kind):
    machine = lab.machine
    lab.unload()
    reserve(lab)
    lab.clear()
    lios_file = machine.call("read", f"{LIO_FILES}/aptpl_{SERIAL}")
    lab.mount_disk(STATE_ROOT, fresh=True)
    machine.write("/etc/fstab", f"/dev/vdc {STATE_ROOT} ext4 defaults\n".encode())
    lab.later(f": >/etc/fstab; umount {STATE_ROOT} && rm -f {STATE_ROOT}/*")
    lab.set_defaults("max_registrations = 100\n")
    lab.load()
    unit = lab.serve(acls="abc")
    (tpg,), c = lab.tpgs, lab.raw("c")
    assert c.do(write()) == CONFLICT
    finish_work(unit)
    state, ours = unit.export_state(), machine.call("read", unit.state_file)
    sweep = Sweep(lab, kind)

    def saved():
        machine.write(unit.state_file, ours)

    def damaged_in_one_copy():
        machine.write(unit.state_file, bytes(512) + ours[512:])

    def only_lios():
        lab.forget_state()
        machine.write(f"{LIO_FILES}/aptpl_{SERIAL}", lios_file)

    def start():
        lab.backstore()
        machine.call("map_lun", tpg, 0, unit.name)
        return c.do(write())

    def trial(prepare):
        machine.call("unmap_lun", tpg, 0)
        machine.call("remove_backstore", unit.name)
        prepare()
        with sweep.fault():
            result = attempt(start)
            finish_work(unit)
        assert result in (TRY_AGAIN | {CONFLICT, "ENOMEM"} if sweep.failed else {CONFLICT})
        if result == "ENOMEM":
            assert machine.read(f"{LIO}/core/{unit.name}/enable") == "0"
            machine.call("remove_backstore", unit.name)
            start()
        assert is_refused_in_the_end(c)
        assert [unit.export_state(), unit.medium(0)] == [state, block(0)]

    for prepare in saved, damaged_in_one_copy, only_lios:
        assert sweep.run(trial, prepare)


def test_a_copy_that_runs_out_of_memory_passes_no_reservation(lab):
    open_unit, reserved = lab.backstore(0), lab.backstore(1)
    lab.export(open_unit, reserved)
    a = lab.raw("a")
    a.hold(0xA, scsi.WE, lun=1)
    assert a.do(write(0, block(1))) == GOOD
    copy, sweep = scsi.extended_copy(a.designator(), 0, a.designator(1), 0), Sweep(lab, "memory")

    def trial(host, code):
        lab.machine.call("write_at", reserved.file, 0, block(0))
        port = host or lab.raw("c", isid=len(lab.sessions))
        with sweep.fault():
            result = port.do(copy)
        assert result == code or (sweep.failed and result in TRY_AGAIN)
        assert reserved.medium(0) == block(result == GOOD)

    assert sweep.run(trial, None, CONFLICT)
    sweep.run(trial, a, GOOD)


def test_a_takeover_that_runs_out_of_memory_lets_no_stranger_in_and_ends_later(lab):
    sweep = Sweep(lab, "memory")

    def trial():
        lab.clear()
        lab.unload()
        unit = lab.serve()
        a, c = lab.raw("a"), lab.raw("c")
        a.hold(0xA, WE_RO)
        with sweep.fault():
            loaded = lab.machine.run("insmod /payload/lio_pr.ko")
        assert not loaded.returncode or (sweep.failed and "Cannot allocate memory" in loaded.stderr)
        lab.load()
        wait_for(lambda: is_refused_in_the_end(c) and attempt(unit.__getitem__, "health") == "ok",
                 "the takeover", PATIENCE / 4)
        assert [c.do(write()), a.do(write()), a.reservation()] == [CONFLICT, GOOD, (0xA, WE_RO)]

    # The calls that it shares with any other start, which is quicker, come first.
    def start():
        with sweep.fault():
            attempt(lambda: lab.backstore()["health"])
        lab.clear()

    sweep.run(start)
    assert any("pr_stock_copy" in call for call in sweep.run(trial))


def test_a_detached_host_is_evicted_although_memory_runs_out(lab):
    lab.set_defaults("evict_detached = yes\n")
    unit, a = reserve(lab)
    (tpg,), before, sweep = lab.tpgs, unit.export_state(), Sweep(lab, "memory")
    lab.drop_sessions()

    def trial():
        with sweep.fault():
            lab.machine.call("remove_acl", tpg, iqn("b"))
            wait_for(lambda: unit["registrations"] == "1", "the eviction", PATIENCE / 4)
        lab.machine.call("make_directory", f"{tpg}/acls/{iqn('b')}")
        unit["state"] = before
        finish_work(unit)

    # The calls that it shares with any other eviction, which does not wait for seconds, come first.
    def evict():
        with sweep.fault():
            attempt(unit.__setitem__, "evict_initiator", iqn("b"))
            finish_work(unit)
        unit["state"] = before

    sweep.run(evict)
    assert sweep.run(trial)
