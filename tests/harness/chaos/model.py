# SPDX-License-Identifier: GPL-2.0-only
"""The reference model of tests/rules, as functions from one state to the next."""
import collections
import ctypes
import functools

from .. import scsi
from ..paths import BUILD

NEXUSES = 8
Step = collections.namedtuple("Step", "state code data aborted")


class Reply(ctypes.Structure):
    _fields_ = [("outcome", ctypes.c_uint32), ("aborted", ctypes.c_uint32),
                ("length", ctypes.c_size_t), ("data", ctypes.c_ubyte * 65535)]


@functools.cache
def _library():
    return ctypes.CDLL(BUILD / "rules/model.so")


def empty():
    buffer = ctypes.create_string_buffer(ctypes.c_size_t.in_dll(_library(), "library_state_size").value)
    _library().library_init(buffer)
    return buffer.raw


def restart(state):
    buffer = ctypes.create_string_buffer(state, len(state))
    _library().model_restart(buffer)
    return buffer.raw


@functools.lru_cache(4096)
def send(state, nexus, cdb, out):
    buffer = ctypes.create_string_buffer(state, len(state))
    _library().library_send(buffer, nexus, cdb, out, ctypes.c_size_t(len(out)))
    reply = Reply.in_dll(_library(), "library_reply")
    status, *sense = reply.outcome.to_bytes(4, "big")
    return Step(buffer.raw, scsi.Answer(status, bytes([0x72, *sense])).code,
                bytes(reply.data[:reply.length]), reply.aborted)


@functools.lru_cache(4096)
def writers(state):
    """A bit for each nexus that may write."""
    return sum(1 << nexus for nexus in range(NEXUSES)
               if send(state, nexus, scsi.write().cdb, b"").code == scsi.GOOD)
