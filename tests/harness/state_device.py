# SPDX-License-Identifier: GPL-2.0-only
"""A state device's image, read and changed from outside the guests. It shares no code with the module."""
import collections
import os
import struct

BLOCK = 4096
ZONE = 1024
SUPERBLOCKS = 0, ZONE
DIRECTORIES = 2, ZONE + 2
ABSENT, INLINE, IN_AREA, LOST = range(4)
Entry = collections.namedtuple("Entry", "id head areas")
Head = collections.namedtuple("Head", "kind size blocks text")


def _table_entry(crc):
    for _ in range(8):
        crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc


TABLE = list(map(_table_entry, range(256)))


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ TABLE[crc & 0xFF ^ byte]
    return crc ^ 0xFFFFFFFF


def parse_map(data, at):
    """Gives the blocks of each area, and where the map ends."""
    areas, counts, at = [], struct.unpack_from(">HH", data, at), at + 4
    for count in counts:
        extents = struct.iter_unpack(">II", data[at:at + 8 * count])
        areas.append([block for first, length in extents for block in range(first, first + length)])
        at += 8 * count
    return areas, at


class StateDevice:
    def __init__(self, path):
        self.path = path

    def read(self, block, count=1):
        with open(self.path, "rb") as file:
            return os.pread(file.fileno(), count * BLOCK, block * BLOCK)

    def write(self, block, data):
        with open(self.path, "r+b") as file:
            os.pwrite(file.fileno(), data, block * BLOCK)

    def damage(self, *blocks):
        """The first sector of each."""
        for block in blocks:
            self.write(block, b"\xa5" * 512)

    def wipe(self):
        size = os.path.getsize(self.path)
        os.truncate(self.path, 0)
        os.truncate(self.path, size)

    @property
    def uuid(self):
        return self.read(0)[16:32]

    def write_superblocks(self, uuid, version=1, flags=0):
        fields = b"LIO-PR-D" + struct.pack(">II", version, flags) + uuid
        for block in SUPERBLOCKS:
            self.write(block, (fields + struct.pack(">I", crc32c(fields))).ljust(BLOCK, b"\0"))

    def _checksum(self, number, data):
        return crc32c(self.uuid + struct.pack(">Q", number) + data)

    def _write_mirror(self, blocks, number, generation, body):
        rest = struct.pack(">IQ", len(body), generation) + body
        for block in blocks:
            self.write(block, struct.pack(">I", self._checksum(number, rest)) + rest)

    def _read_mirror(self, blocks, number):
        """Gives the generation and the body of the newest sound copy."""
        sound = []
        for block in blocks:
            crc, length, generation = struct.unpack_from(">IIQ", self.read(block))
            image = self.read(block, min(length // BLOCK + 2, ZONE))[:16 + length]
            if length < ZONE * BLOCK and crc == self._checksum(number, image[4:]):
                sound.append((generation, image[16:]))
        return max(sound)

    def format(self):
        self.wipe()
        self.write_superblocks(os.urandom(16))
        self._write_mirror(DIRECTORIES, 0, 1, b"")

    def entries(self):
        """By serial and name."""
        body, at, found = self._read_mirror(DIRECTORIES, 0)[1], 0, {}
        while at < len(body):
            serial, name, _ = body[at:at + 514].split(b"\0", 2)
            at += len(serial) + len(name) + 2
            number, head = struct.unpack_from(">QI", body, at)
            areas, at = parse_map(body, at + 12)
            found[serial.decode(), name.decode()] = Entry(number, head, areas)
        return found

    def head_blocks(self, serial, name="state"):
        first = self.entries()[serial, name].head
        return first, first + 1

    def head(self, serial, name="state"):
        """Its blocks are those of both copies of the content."""
        body = self._read_mirror(self.head_blocks(serial, name), self.entries()[serial, name].id)[1]
        kind, area, size = struct.unpack_from(">BBI", body)
        areas, at = parse_map(body, 10)
        return Head(kind, size, areas[area][:2 * -(-size // BLOCK)], body[at:])

    def log(self, serial):
        """As the file would be."""
        return b"".join(map(self.read, self.head(serial).blocks))

    def overwrite_log(self, serial, data):
        for index, block in enumerate(self.head(serial).blocks):
            self.write(block, data[index * BLOCK:][:BLOCK])

    def edit_text(self, serial, name, old, new):
        """In a record that fits its head, with a text of the same length."""
        blocks, number = self.head_blocks(serial, name), self.entries()[serial, name].id
        generation, body = self._read_mirror(blocks, number)
        assert old in body and len(old) == len(new)
        self._write_mirror(blocks, number, generation, body.replace(old, new))
