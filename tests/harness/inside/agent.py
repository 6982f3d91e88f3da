# SPDX-License-Identifier: GPL-2.0-only
"""Runs in the guest, and calls functions for the host, each in a thread.

A bare name is a function of actions.py, and "sg.send" is one of sg.py.
"""
import _thread
import marshal
import os
import time


def open_port():
    while True:
        for name in os.listdir("/dev"):
            if name.startswith("vport"):
                return os.open("/dev/" + name, os.O_RDWR)
        time.sleep(0.05)


def send(message):
    data = marshal.dumps(message, 2)
    with sending:
        output.write(len(data).to_bytes(4, "big") + data)
        output.flush()


def serve(number, name, args, keywords):
    module, _, function = name.rpartition(".")
    try:
        send((number, None, getattr(__import__(module or "actions"), function)(*args, **keywords)))
    except Exception as error:
        send((number, (getattr(error, "errno", None) or 0, f"{name}: {error!r} {error}"), None))


port = open_port()
requests, output = open(port, "rb"), open(port, "wb", closefd=False)
sending = _thread.allocate_lock()
send((0, None, None))
while header := requests.read(4):
    _thread.start_new_thread(serve, marshal.loads(requests.read(int.from_bytes(header, "big"))))
