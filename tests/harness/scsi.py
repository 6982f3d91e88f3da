# SPDX-License-Identifier: GPL-2.0-only
"""SCSI commands and their answers, whatever carries them."""
import dataclasses
import struct

BLOCK = 512
WE, EA, WE_RO, EA_RO, WE_AR, EA_AR = TYPES = 1, 3, 5, 6, 7, 8
REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_ABORT, REGISTER_IGNORE, MOVE = range(8)
REPLACE_LOST, SET_CAPABILITIES, ASSOCIATE, UNASSOCIATE = 0x08, 0x1D, 0x1E, 0x1F
APTPL, IGNORE_TARGET_PORT, ALL_TG_PT, SPEC_I_PT = 1, 2, 4, 8
USE_APPLICATION_NAME = 0x20

GOOD, CONFLICT, ABORTED, BUSY = "GOOD", "RESERVATION CONFLICT", "TASK ABORTED", "BUSY"
TASK_SET_FULL = "TASK SET FULL"
STATUS = {0x00: GOOD, 0x18: CONFLICT, 0x40: ABORTED, 0x08: BUSY, 0x28: TASK_SET_FULL}
CLEARED, RELEASED, PREEMPTED = "06/2A/03", "06/2A/04", "06/2A/05"
BAD_CDB, BAD_LIST, BAD_LENGTH, NO_ROOM = "05/24/00", "05/26/00", "05/1A/00", "05/55/04"
WRONG_DIRECTION, MISCOMPARE, WAS_RESET = "05/0E/03", "0E/1D/00", "06/29/03"
LOST, SAVE_FAILED, BECOMING_READY, NOT_READY = "07/44/01", "04/44/00", "02/04/01", "02/04/03"
ACCESS_CHANGED, CAPACITY_CHANGED, INQUIRY_CHANGED = "06/2A/06", "06/2A/09", "06/3F/03"
IN_STANDBY = "02/04/0B"


@dataclasses.dataclass
class Command:
    cdb: bytes
    out: bytes = b""
    expect: int = 0


@dataclasses.dataclass
class Answer:
    status: int
    sense: bytes = b""
    data: bytes = b""

    @property
    def code(self):
        """The status by name or, for CHECK CONDITION, key/ASC/ASCQ."""
        if self.status != 2:
            return STATUS.get(self.status, f"status {self.status:#x}")
        sense = self.sense
        fields = sense[1:4] if sense[0] & 0x7F >= 0x72 else (sense[2] & 15, sense[12], sense[13])
        return "%02X/%02X/%02X" % tuple(fields)


@dataclasses.dataclass
class Descriptor:
    key: int
    flags: int
    type: int
    rtpi: int
    transport_id: bytes


def plain(text, expect=0):
    return Command(bytes.fromhex(text), expect=expect)


TEST_UNIT_READY = plain("000000000000")
INQUIRY = plain("120000002400", 36)
REQUEST_SENSE = plain("03000000fc00", 252)
REPORT_LUNS = plain("a00000000000000001000000", 256)
READ_CAPACITY_16 = plain("9e100000000000000000000000200000", 32)
SYNCHRONIZE_CACHE = plain("35000000000000000000")
RESERVE_6, RELEASE_6 = plain("160000000000"), plain("170000000000")
RESERVE_10, RELEASE_10 = plain("56000000000000000000"), plain("57000000000000000000")


def block(fill):
    return bytes([fill]) * BLOCK


def read(lba=0, blocks=1):
    return Command(struct.pack(">BxIxHx", 0x28, lba, blocks), expect=blocks * BLOCK)


def write(lba=0, data=block(0xEE)):
    return Command(struct.pack(">BxIxHx", 0x2A, lba, len(data) // BLOCK), data)


def write_same(lba, data):
    return Command(struct.pack(">BxIxHx", 0x41, lba, 1), data)


def compare_and_write(lba, old, new):
    return Command(struct.pack(">BxQ3xB2x", 0x89, lba, 1), old + new)


def unmap(lba, blocks):
    return Command(struct.pack(">B6xHx", 0x42, 24), struct.pack(">HH4xQI4x", 22, 16, lba, blocks))


def extended_copy(source, source_lba, destination, destination_lba, blocks=1):
    """The two units are given by their NAA designators."""
    units = b"".join(b"\xe4\0\0\0\x01\x03\0\x10" + naa + b"\0" * 6 + b"\x02\0"
                     for naa in (source, destination))
    segment = struct.pack(">BxHHHxxHQQ", 2, 24, 0, 1, blocks, source_lba, destination_lba)
    data = struct.pack(">BBH4xI4x", 0, 0x18, len(units), len(segment)) + units + segment
    return Command(struct.pack(">B9xI2x", 0x83, len(data)), data)


def pr_in(action, length=65535):
    return Command(struct.pack(">BB5xHx", 0x5E, action, length), expect=length)


def pr_out_raw(action, data, type=0):
    return Command(struct.pack(">BBB2xIx", 0x5F, action, type, len(data)), data)


def pr_out(action, key=0, action_key=0, type=0, flags=0, ids=None):
    data = struct.pack(">QQ4xB3x", key, action_key, flags | (0 if ids is None else SPEC_I_PT))
    if ids is not None:
        data += struct.pack(">I", sum(map(len, ids))) + b"".join(ids)
    return pr_out_raw(action, data, type)


def move(key, new_key, rtpi, transport_id, unreg=False, aptpl=False):
    header = struct.pack(">QQxBHI", key, new_key, unreg << 1 | aptpl, rtpi, len(transport_id))
    return pr_out_raw(MOVE, header + transport_id)


def iscsi_id(name, isid=None):
    text = (f"{name},i,0x{isid}" if isid else name).encode()
    text = text.ljust(max(20, (len(text) + 4) // 4 * 4), b"\0")
    return struct.pack(">BxH", 0x45 if isid else 0x05, len(text)) + text


def fc_id(address):
    return struct.pack(">B7xQ8x", 0, address)


def sas_id(address):
    return struct.pack(">B3xQ12x", 6, address)


def srp_id(address):
    return b"\x04" + bytes(7) + address.to_bytes(16, "big")


class Port:
    """An initiator's end of a nexus. It remembers the key that it last registered."""

    key = 0

    def transact(self, command, lun):
        raise NotImplementedError

    def send(self, command, lun=0):
        """Like any initiator, it goes past the news of resets, of LUNs and of port groups."""
        while True:
            answer = self.transact(command, lun)
            if not answer.code.startswith(("06/29", "06/3F", ACCESS_CHANGED)):
                return answer

    def do(self, command, lun=0):
        return self.send(command, lun).code

    def fetch(self, command, lun=0):
        answer = self.send(command, lun)
        assert answer.code == GOOD
        return answer.data

    def register(self, key, flags=0, ids=None, lun=0):
        code = self.do(pr_out(REGISTER_IGNORE, 0, key, flags=flags, ids=ids), lun)
        self.key = key if code == GOOD else self.key
        return code

    def out(self, action, action_key=0, type=0, flags=0, ids=None, lun=0):
        return self.do(pr_out(action, self.key, action_key, type, flags, ids), lun)

    def hold(self, key, type, flags=0, lun=0):
        assert self.register(key, flags, lun=lun) == GOOD
        assert self.out(RESERVE, type=type, lun=lun) == GOOD

    def attentions(self, lun=0):
        codes = []
        while (code := self.do(TEST_UNIT_READY, lun)).startswith("06/"):
            codes.append(code)
        return codes

    def keys(self, lun=0):
        return [key for key, in struct.iter_unpack(">Q", self.fetch(pr_in(0), lun)[8:])]

    def count(self):
        return int.from_bytes(self.fetch(pr_in(0, 8))[4:], "big") // 8

    def generation(self):
        return int.from_bytes(self.fetch(pr_in(0, 8))[:4], "big")

    def reservation(self, lun=0):
        """The key and the type, or None."""
        data = self.fetch(pr_in(1), lun)
        return (int.from_bytes(data[8:16], "big"), data[21]) if any(data[4:8]) else None

    def capabilities(self):
        return self.fetch(pr_in(2, 8))

    def full_status(self):
        data, found = self.fetch(pr_in(3))[8:], []
        while data:
            *fields, length = struct.unpack(">Q4xBB4xHI", data[:24])
            found.append(Descriptor(*fields, data[24:24 + length]))
            data = data[24 + length:]
        return found

    def designator(self, lun=0):
        return self.fetch(plain("120183010000", 256), lun)[8:24]
