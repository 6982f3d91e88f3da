# SPDX-License-Identifier: GPL-2.0-only
"""Passes each connection to 127.0.0.1:3260 on to the next of some portals."""
import _thread
import contextlib
import itertools
import socket


def _copy(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


def _accept(server, portals):
    for portal in itertools.cycle(portals):
        near = server.accept()[0]
        far = socket.create_connection(tuple(portal.split(":")))
        for source, sink in (near, far), (far, near):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _thread.start_new_thread(_copy, (source, sink))


def start(portals):
    _thread.start_new_thread(_accept, (socket.create_server(("127.0.0.1", 3260)), portals))
