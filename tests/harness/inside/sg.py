# SPDX-License-Identifier: GPL-2.0-only
"""Commands through the kernel's own initiators, by way of the sg driver."""
import ctypes
import fcntl
import glob
import os
import struct

SG_IO, SG_SCSI_RESET = 0x2285, 0x2284
NO_DATA, TO_DEVICE, FROM_DEVICE = -1, -2, -3
RESET_DEVICE, NO_ESCALATE = 0x001, 0x100
# struct sg_io_hdr, as far as the caller fills it in, and the rest
REQUEST, REPLY = struct.Struct("iiBBHIPPPIIiP"), struct.Struct("BxxBHxxi8x")
TIMEOUT_MS = 600000


def find(pattern):
    """The sg device of the SCSI device that has this path in sysfs, once it has one."""
    for path in glob.glob(f"{pattern}/scsi_generic/sg*"):
        device = f"/dev/{os.path.basename(path)}"
        if os.path.exists(device):
            return device


def _ioctl(device, request, argument):
    with open(device, "r+b", 0) as file:
        fcntl.ioctl(file, request, argument)


def send(device, cpu, cdb, out, expect):
    """Returns the status, the sense and the data."""
    os.sched_setaffinity(0, {cpu})
    size = len(out) or expect
    buffers = data, _, sense = [ctypes.create_string_buffer(content, length)
                                for content, length in ((out, size), (cdb, len(cdb)), (b"", 96))]
    direction = TO_DEVICE if out else FROM_DEVICE if expect else NO_DATA
    header = bytearray(REQUEST.pack(ord("S"), direction, len(cdb), len(sense), 0, size,
                                    *map(ctypes.addressof, buffers), TIMEOUT_MS, 0, 0, 0))
    header += bytes(REPLY.size)
    _ioctl(device, SG_IO, header)
    status, sense_length, host_status, residual = REPLY.unpack_from(header, REQUEST.size)
    if host_status and not status:
        raise OSError(f"the initiator failed the command with host status {host_status:#x}")
    return status, sense.raw[:sense_length], data.raw[:max(0, expect - residual)]


def reset_lun(device):
    _ioctl(device, SG_SCSI_RESET, struct.pack("i", RESET_DEVICE | NO_ESCALATE))
