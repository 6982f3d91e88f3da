# SPDX-License-Identifier: GPL-2.0-only
"""The reference model of tests/rules, as functions from one state to the next."""
import collections
import ctypes
import functools

from .. import scsi
from ..paths import BUILD

NEXUSES, SERVERS, ASCQS = 8, 3, 6
Attentions = ctypes.c_bool * (NEXUSES * ASCQS)
Step = collections.namedtuple("Step", "state code data aborted")


class Reply(ctypes.Structure):
    _fields_ = [("outcome", ctypes.c_uint32), ("aborted", ctypes.c_uint32),
                ("length", ctypes.c_size_t), ("data", ctypes.c_ubyte * 65535)]


@functools.cache
def _library():
    return ctypes.CDLL(BUILD / "rules/model.so")


def empty():
    """Each nexus is an initiator port of its own, and there is one target port."""
    buffer = ctypes.create_string_buffer(ctypes.c_size_t.in_dll(_library(), "library_state_size").value)
    _library().library_init(buffer)
    return buffer.raw


def _changed(state, function, *arguments):
    buffer = ctypes.create_string_buffer(state, len(state))
    function(buffer, *arguments)
    return buffer.raw


def empty_cluster():
    """Nexuses 2n and 2n + 1 are one host's, through the ports that server_of() gives."""
    return _changed(empty(), _library().library_init_multipath, SERVERS)


def server_of(nexus):
    return (nexus // 2 + nexus % 2) % SERVERS


def restart(state):
    return _changed(state, _library().model_restart)


def spc2_holder(state):
    """The nexus that holds RESERVE(6), or None."""
    holder = _library().library_spc2_holder(state)
    return holder if holder >= 0 else None


@functools.lru_cache(256)
def end_spc2(state):
    return _changed(state, _library().library_end_spc2)


@functools.lru_cache(4096)
def _send(state, nexus, cdb, out):
    state = _changed(state, _library().library_send, nexus, cdb, out, ctypes.c_size_t(len(out)))
    reply = Reply.in_dll(_library(), "library_reply")
    status, *sense = reply.outcome.to_bytes(4, "big")
    raised = bytes(Attentions.in_dll(_library(), "library_attentions"))
    return (Step(state, scsi.Answer(status, bytes([0x72, *sense])).code,
                 bytes(reply.data[:reply.length]), reply.aborted),
            frozenset((at // ASCQS, f"06/2A/{at % ASCQS:02X}") for at, is_set in enumerate(raised) if is_set))


def send(state, nexus, cdb, out):
    return _send(state, nexus, cdb, out)[0]


def attentions(state, nexus, cdb, out):
    """Those that the command raises, as pairs of a nexus and a code. No state has any pending."""
    return _send(state, nexus, cdb, out)[1]


def _admitted(state, command):
    return sum(1 << nexus for nexus in range(NEXUSES)
               if send(state, nexus, command.cdb, b"").code == scsi.GOOD)


@functools.lru_cache(4096)
def writers(state):
    """A bit for each nexus that may write."""
    return _admitted(state, scsi.write())


@functools.lru_cache(4096)
def readers(state):
    return _admitted(state, scsi.read())
