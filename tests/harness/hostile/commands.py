# SPDX-License-Identifier: GPL-2.0-only
"""The commands that a hostile host makes up. Each function takes the host and the LUN, and returns an Order.

On a guarded unit a host stays within its own blocks. It also leaves the holder's key alone, and
registers only by rejoining, for the standard lets any host undo its own fence in those ways.
"""
import dataclasses
import struct

from .. import scsi
from ..scsi import ALL_TG_PT, APTPL, BLOCK, Command
from .ledger import CONTESTED, HOSTS, REGION, SOURCE, stamped, stamps

# Opcodes that LIO or the module parses, beside those that have a function here.
OPCODES = bytes.fromhex("00030408 0a0b1215 16171a1b 1c1d1e25 282a2b2e 2f343537 3b3c4142 4c4d5556 575a5e5f"
                        "7f838488 898a8e8f 9091939c 9ea0a3a4 a8aaae")


@dataclasses.dataclass
class Order:
    """write is the block and the stamp that it would leave, and swap the old and the new contested stamp."""

    command: Command
    write: tuple = None
    swap: tuple = None


def own_block(host):
    host.cursor = (host.cursor + 1) % REGION
    return host.number * REGION + host.cursor


def read(host, lun):
    return Order(scsi.read(own_block(host), host.random.choice([1, 1, 8])))


def write(host, lun):
    lba, stamp = own_block(host), next(stamps)
    cdb = host.random.choice([struct.pack(">BxHBx", 0x0A, lba, 1), struct.pack(">BxIxHx", 0x2A, lba, 1),
                              struct.pack(">BBIxHx", 0x2A, 8, lba, 1), struct.pack(">BxIxHx", 0x2E, lba, 1),
                              struct.pack(">BxII2x", 0xAA, lba, 1), struct.pack(">BxQI2x", 0x8A, lba, 1),
                              struct.pack(">BxIxHx", 0x41, lba, 1), struct.pack(">BxQI2x", 0x93, lba, 1)])
    return Order(Command(cdb, stamped(stamp)), (lba, stamp))


def unmap(host, lun):
    return Order(scsi.unmap(host.number * REGION + 8 * host.random.randrange(REGION // 8), 8))


def misdirected(host, lun):
    """The transfer contradicts the CDB."""
    lba, data = own_block(host), stamped(next(stamps))
    return Order(host.random.choice([Command(scsi.read(lba).cdb, data), Command(scsi.read(lba).cdb),
                                     Command(scsi.write(lba).cdb, expect=BLOCK), Command(scsi.write(lba).cdb),
                                     Command(scsi.write(lba).cdb, data[:100]),
                                     Command(scsi.write(lba).cdb, data * 2)]))


def compare_and_write(host, lun):
    new = next(stamps)
    if lun.guarded and host.sometimes(0.6):
        old = lun.ledger.contested
        return Order(scsi.compare_and_write(CONTESTED, stamped(old), stamped(new)), swap=(old, new))
    lba = own_block(host)
    return Order(scsi.compare_and_write(lba, lun.unit.medium(lba), stamped(new)), (lba, new))


def copy(host, lun):
    """Either end may be another unit."""
    other = host.random.choice(host.luns)
    source, destination = host.random.choice([(lun, other), (other, lun)])
    return Order(scsi.extended_copy(source.designator, SOURCE, destination.designator, own_block(host)))


def copy_for_stock_lio(host, lun):
    """Stock LIO runs no ORDERED command after a copy, so this is only for the unit that gets none."""
    if not lun.switchable:
        return write(host, lun)
    return Order(scsi.extended_copy(lun.designator, SOURCE, lun.designator, own_block(host)))


def report(host, lun):
    return Order(scsi.pr_in(host.random.choice([0, 0, 1, 2, 3, 3, 4]),
                            host.random.choice([0, 8, 20, 4096, 65535])))


def spc2(host, lun):
    return Order(host.random.choice([scsi.RESERVE_6, scsi.RESERVE_10, scsi.RELEASE_6, scsi.RELEASE_6,
                                     scsi.RELEASE_10]))


def housekeeping(host, lun):
    return Order(host.random.choice([scsi.TEST_UNIT_READY, scsi.INQUIRY, scsi.REQUEST_SENSE,
                                     scsi.REQUEST_SENSE,
                                     scsi.REPORT_LUNS, scsi.READ_CAPACITY_16, scsi.SYNCHRONIZE_CACHE]))


def register(host, lun):
    flags = APTPL * (lun.guarded or host.storm.includes("APTPL") and host.sometimes(0.95))
    if lun.guarded:
        return Order(scsi.pr_out(scsi.REGISTER, host.number, host.number * host.sometimes(0.8), flags=flags))
    flags |= ALL_TG_PT * host.sometimes(0.2)
    return Order(scsi.pr_out(scsi.REGISTER_IGNORE, 0, host.number, flags=flags))


def reserve_out(host, lun):
    choice = host.random.choice
    ports = host.server.transport_ids() + [scsi.sas_id(1), scsi.fc_id(2), scsi.srp_id(3)]
    ids = host.random.sample(ports, choice([1, 1, 3])) if host.sometimes(0.15) else None
    action_key, type = choice([0, 9, *HOSTS]), choice([0, *scsi.TYPES, *scsi.TYPES])
    actions = [scsi.RESERVE, scsi.RESERVE, scsi.RELEASE, scsi.PREEMPT, scsi.PREEMPT_ABORT, scsi.PREEMPT_ABORT,
               scsi.MOVE]
    if not lun.guarded:
        actions += [scsi.REGISTER, scsi.REGISTER_IGNORE, scsi.CLEAR, scsi.REPLACE_LOST, scsi.ASSOCIATE]
    action = choice(actions)
    key = host.number if lun.guarded or host.sometimes(0.8) else 0
    if action == scsi.MOVE:
        return Order(scsi.move(key, action_key, choice([1, 2, 3]), choice(ports), host.sometimes(0.5), True))
    if action == scsi.ASSOCIATE:
        return Order(choice([scsi.pr_out_raw(scsi.SET_CAPABILITIES, bytes([choice(range(4))]) + bytes(7)),
                             scsi.pr_out_raw(choice([action, scsi.UNASSOCIATE]),
                                             bytes(24) + bytes([key]) * 16)]))
    return Order(scsi.pr_out(action, key, action_key, type, APTPL | ALL_TG_PT * host.sometimes(0.1), ids))


def garbage(host, lun):
    """Mostly zeros, so that some of it gets past the parser."""
    def noise(size, density):
        return bytes(host.random.randrange(256) * host.sometimes(density) for _ in range(size))

    if lun.guarded or lun.switchable:
        return Order(Command(bytes([host.random.randrange(0xC0, 0x100)]) + noise(15, 0.5)))
    if host.sometimes(0.4):
        command = host.random.choice([reserve_out, register, unmap])(host, lun).command
        out = bytes(a ^ b for a, b in zip(command.out, noise(len(command.out), 0.05)))
        return Order(Command(command.cdb, out[:host.random.choice([None, None, 23, -1])]))
    cdb = bytes([host.random.choice(OPCODES)]) + noise(15, 0.15)
    size = host.random.choice([0, 1, 24, BLOCK, 2 * BLOCK, 9000])
    return Order(Command(cdb, noise(size, 0.05)) if host.sometimes(0.5) else Command(cdb, expect=size))


ALWAYS = {write: 8, housekeeping: 1}
OTHERS = {read: 2, unmap: 1, misdirected: 1, compare_and_write: 5, copy: 2, report: 3, spc2: 1, register: 3,
          reserve_out: 4, garbage: 2}
# What stock LIO is trusted to survive.
FOR_STOCK_LIO = {write: 4, read: 1, copy_for_stock_lio: 1, register: 1, report: 1}
