# SPDX-License-Identifier: GPL-2.0-only
"""What the hosts saw, as lines of JSON in the order in which they saw it.

    send        id, nexus, server and session; and then cdb and out, a write's block and stamp, an
                increment's old, or read. An UNMAP is a write whose stamp is 0.
    reset       id and server: a LUN reset, from a fifth host
    drain       id, server and drained: the administrator drains it, or resumes it
    answer      id, code and data; the code is null if the connection went first
    closed      session: its host is closing it, or has found it closed
    disk        stamps, those of all blocks, read behind the servers' backs; and who counted last
    serving     server and backend: it has made the backstore anew, and takes logins from here on
    dead        server: it has lost its power by now
    outage      every server may be down from here until "healed"
    healed      every server has answered a reservation command since the last fault
    fault       name and server, for the reader
"""
import json
import os
import struct
import threading
import time

from ..scsi import BLOCK
from .model import NEXUSES

DEPTH = 3
# Nexus n writes the DEPTH blocks from n * DEPTH, and the counter comes after them all.
COUNTER = NEXUSES * DEPTH
# Then each host has one block that it writes through either of its paths, one write after the other.
FIRST_HOST_BLOCK = COUNTER + 1
BLOCKS = FIRST_HOST_BLOCK + NEXUSES // 2


def stamped(number, nexus):
    return struct.pack(">QQ", number, nexus) * (BLOCK // 16)


def stamp_of(data, block=0):
    return struct.unpack_from(">Q", data, block * BLOCK)[0]


def has_changed(nexus, before, after):
    """Whether a write of that nexus has landed between two looks at the disk."""
    blocks = [*range(nexus * DEPTH, (nexus + 1) * DEPTH), *[COUNTER] * (after["counted"] == nexus)]
    return any(after["stamps"][block] != before["stamps"][block] for block in blocks)


class History:
    def __init__(self, path, disk):
        self.path, self.file, self.disk = path, open(path, "w"), os.open(disk, os.O_RDONLY)
        self.lock, self.lines, self.began = threading.RLock(), 0, time.monotonic()

    def note(self, event, **fields):
        """Returns the line's number, which is also its id unless it has another."""
        with self.lock:
            self.lines += 1
            print(json.dumps({"event": event, "id": self.lines,
                              "time": round(time.monotonic() - self.began, 3), **fields}),
                  file=self.file, flush=True)
            return self.lines

    def look_at_disk(self):
        with self.lock:
            data = os.pread(self.disk, BLOCKS * BLOCK, 0)
            self.note("disk", stamps=[stamp_of(data, block) for block in range(BLOCKS)],
                      counted=data[FIRST_HOST_BLOCK * BLOCK - 1])

    def so_far(self):
        with self.lock:
            return read(self.path)

    def close(self):
        self.file.close()
        os.close(self.disk)


def read(path):
    with open(path) as file:
        return list(map(json.loads, file))
