# SPDX-License-Identifier: GPL-2.0-only
"""A host without the right may send anything: every opcode and service action, in every direction."""
import struct

import pytest

from harness import scsi
from harness.lab import LIO, STATE_ROOT, serial
from harness.machine import PATIENCE
from harness.scsi import BLOCK, CONFLICT, GOOD, WRONG_DIRECTION, Command, block, read, write

BACKENDS = pytest.mark.parametrize("kind", ["fileio", "block", "ramdisk", "user"])
SECRET, BLOCKS = 0xA5, 8
READS = 0x08, 0x28, 0xA8, 0x88
WRITES = 0x0A, 0x2A, 0xAA, 0x8A
WITH_ACTIONS = 0x3B, 0x3C, 0x48, 0x5E, 0x5F, 0x7F, 0x83, 0x84, 0x9D, 0x9E, 0x9F, 0xA3, 0xA4, 0xA9, 0xAB


def cdb(opcode, action, length):
    """For block 0, with the length where that size of CDB has it."""
    if opcode == 0x7F:
        return struct.pack(">B6xBH18xI", opcode, 24, action, length)
    layout = ">BB2xBx", ">BB5xHx", ">BB5xHx", ">BB5xHx", ">BB8xI2x", ">BB4xI2x", ">BB5xHx", ">BB5xHx"
    return struct.pack(layout[opcode >> 5], opcode, action, length)


def every_command(naa):
    yield from (scsi.unmap(0, BLOCKS), scsi.compare_and_write(0, block(SECRET), block(0xB)),
                scsi.extended_copy(naa, BLOCKS, naa, 0), scsi.plain("1b0000000100", BLOCK),
                scsi.plain("120183010000", BLOCK))
    for opcode in range(256):
        for action in range(32 if opcode in WITH_ACTIONS else 1):
            yield Command(cdb(opcode, action, 1))
            yield Command(cdb(opcode, action, 1), out=block(0xB))
            yield Command(cdb(opcode, action, 1 if opcode in READS + WRITES else 255), expect=BLOCK)


def answers(lab, commands):
    """LIO drops a connection that has room for data and gets GOOD with none, so b logs in again."""
    port = lab.sessions[-1]
    try:
        tasks = [port.submit(command) for command in commands]
        return [(command, task.result(PATIENCE)) for command, task in zip(commands, tasks)]
    except ConnectionError:
        lab.raw("b")
        return [pair for command in commands for pair in answers(lab, [command])] if commands[1:] else []


def sweep(lab, commands, refusal, may_read):
    answered = [pair for at in range(0, len(commands), 16) for pair in answers(lab, commands[at:at + 16])]
    assert len(answered) > len(commands) - 8
    for command, answer in answered:
        assert may_read or bytes([SECRET]) * 8 not in answer.data, command
        if may_read and command.cdb[0] in READS and not command.out:
            assert not command.expect or answer.data == block(SECRET), command
        elif command.cdb[0] in READS + WRITES:
            assert answer.code == refusal, command


def medium_with_secrets(lab, kind):
    unit = lab.serve(kind=kind, **{"emulate_tpu": 1} if kind == "fileio" else {})
    a = lab.raw("a")
    assert a.do(write(0, block(SECRET) * BLOCKS)) == GOOD
    return unit, a, list(every_command(a.designator()))


def intact(port):
    """The read also leaves the secret in whatever buffers the backend uses again."""
    return port.fetch(read(0, BLOCKS)) == block(SECRET) * BLOCKS


@BACKENDS
def test_no_command_passes_a_reservation_to_the_medium(lab, kind):
    _, a, commands = medium_with_secrets(lab, kind)
    lab.raw("b")
    for type in scsi.TYPES:
        b = lab.sessions[-1]
        a.hold(0xA, type)
        assert [b.register(0xB), a.out(scsi.PREEMPT_ABORT, 0xB, type), intact(a)] == [GOOD, GOOD, True]
        assert b.attentions() == [scsi.PREEMPTED]
        sweep(lab, commands, CONFLICT, type in (scsi.WE, scsi.WE_RO, scsi.WE_AR))
        assert [intact(a), a.out(scsi.CLEAR)] == [True, GOOD]
    assert a.do(scsi.RESERVE_6) == GOOD
    sweep(lab, commands, CONFLICT, False)
    assert intact(a)


@BACKENDS
@pytest.mark.parametrize("fault, refusal", [
    ("mkdir {0} && echo damage >{0}/state", scsi.LOST), ("ln -s /away {0}", scsi.BECOMING_READY)],
    ids=["lost", "unavailable"])
def test_no_command_reaches_the_medium_of_a_unit_in_ill_health(lab, kind, fault, refusal):
    unit, a, commands = medium_with_secrets(lab, kind)
    assert intact(a)
    lab.machine.call("remove_tpg", lab.tpgs.pop())
    lab.machine.sh(f"mkdir -p {STATE_ROOT} && " + fault.format(f"{STATE_ROOT}/{serial(1)}"))
    lab.machine.write(f"{LIO}/core/{unit.name}/wwn/vpd_unit_serial", serial(1))
    lab.export(unit)
    b = lab.raw("b")
    assert b.do(scsi.TEST_UNIT_READY) == refusal
    sweep(lab, commands, refusal, False)
    lab.machine.sh(f"rm -r {STATE_ROOT}/*")
    unit["clear"] = 1
    assert intact(lab.raw("a"))


@BACKENDS
@pytest.mark.every_kernel
def test_data_that_goes_the_wrong_way_is_refused_from_anyone(lab, kind):
    _, a, _ = medium_with_secrets(lab, kind)
    wrong = [Command(cdb(opcode, 0, 1), out=block(0xB)) for opcode in READS]
    wrong += [Command(cdb(opcode, 0, 1), expect=BLOCK) for opcode in (*WRITES, 0x41, 0x93)
              if kind != "ramdisk" or opcode in WRITES]
    wrong += [Command(scsi.compare_and_write(0, b"", b"").cdb, expect=2 * BLOCK)]
    for reserved in False, True:
        if reserved:
            a.hold(0xA, scsi.EA)
        assert [(answer.code, answer.data) for answer in map(a.send, wrong)] == [
            (WRONG_DIRECTION, b"")] * len(wrong)
        assert intact(a)


def test_a_user_backstore_still_describes_itself_to_a_host_that_may_not_read(lab):
    _, a, _ = medium_with_secrets(lab, "user")
    b = lab.raw("b")
    a.hold(0xA, scsi.EA)
    for command, size in (scsi.INQUIRY, 36), (scsi.plain("120183010000", 256), 24), (
            scsi.READ_CAPACITY_16, 32), (scsi.plain("25" + "00" * 9, 8), 8), (scsi.REPORT_LUNS, 16):
        assert b.fetch(command)[:size] == a.fetch(command)[:size] != bytes(size)
