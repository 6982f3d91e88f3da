# SPDX-License-Identifier: GPL-2.0-only
"""An FCP command that libfc cannot make, put on the link of a port that it has logged in."""
import socket
import struct
import zlib

ETH_P_FCOE, VN2VN_PREFIX = 0x8906, b"\x0e\xfd\x00"
SOF_I3, EOF_T = 0x2E, 0x42
COMMAND, STATUS, FCP = 0x06, 0x07, 0x08
FIRST_LAST_AND_OVER_TO_YOU = b"\x29\0\0"
# Above the exchanges that libfc uses, so it ignores the answer.
EXCHANGE = 0xF000
# Where the Fibre Channel header and the payload begin in an Ethernet frame
HEADER, PAYLOAD = 28, 52


def send_without_direction(link, source, target, lun, cdb, length):
    """The command has a length, but neither RDDATA nor WRDATA. Returns the status."""
    source, target = source.to_bytes(3, "big"), target.to_bytes(3, "big")
    frame = struct.pack(">B3sx3sB3s4xHH4x", COMMAND, target, source, FCP, FIRST_LAST_AND_OVER_TO_YOU,
                        EXCHANGE, 0xFFFF) + struct.pack(">H10x16sI", lun, cdb, length)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((link, ETH_P_FCOE))
        wire.settimeout(60)
        wire.send(VN2VN_PREFIX + target + VN2VN_PREFIX + source + struct.pack(">H13xB", ETH_P_FCOE, SOF_I3) +
                  frame + struct.pack("<IB3x", zlib.crc32(frame), EOF_T))
        while True:
            answer = wire.recv(4096)
            if struct.unpack_from(">B15xH", answer, HEADER) == (STATUS, EXCHANGE):
                return answer[PAYLOAD + 11]
