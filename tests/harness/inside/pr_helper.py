# SPDX-License-Identifier: GPL-2.0-only
"""QEMU's end of the socket of qemu-pr-helper, as docs/interop/pr-helper.rst in QEMU describes it."""
import socket
import struct

NO_FEATURES = bytes(4)
# The status, the size of the data that follows, and the sense
REPLY = struct.Struct(">II96s")


def send(path, device, cdb, out):
    """Returns the status, the sense and the data."""
    with socket.socket(socket.AF_UNIX) as helper, open(device, "r+b", 0) as disk:
        helper.connect(path)
        helper.recv(len(NO_FEATURES), socket.MSG_WAITALL)
        helper.sendall(NO_FEATURES)
        socket.send_fds(helper, [cdb.ljust(16, b"\0")], [disk.fileno()])
        if out:
            helper.sendall(out)
        status, size, sense = REPLY.unpack(helper.recv(REPLY.size, socket.MSG_WAITALL))
        return status, sense, helper.recv(size, socket.MSG_WAITALL) if size else b""
