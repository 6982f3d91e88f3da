# SPDX-License-Identifier: GPL-2.0-only
"""A LAN for guests, made of socket pairs."""
import contextlib
import select
import socket
import threading

DLM_PORT = (21064).to_bytes(2, "big")


def _carries_dlm_message(frame):
    is_tcp = frame[12:15] == b"\x08\x00\x45" and frame[23] == socket.IPPROTO_TCP
    return is_tcp and DLM_PORT in (frame[34:36], frame[36:38]) and \
        int.from_bytes(frame[16:18], "big") > 20 + (frame[46] >> 4) * 4


class Hub:
    """Frames from or to a number in cut_off are dropped."""

    def __init__(self, size):
        self.ours, self.theirs = zip(*(socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
                                       for _ in range(size)))
        for end in self.ours + self.theirs:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        self.cut_off, self.dlm_frames, self.open = set(), 0, True
        self.thread = threading.Thread(target=self._forward, daemon=True)
        self.thread.start()

    def plug(self, number):
        """Machine's arguments for a guest that has this LAN as eth1."""
        end = self.theirs[number].fileno()
        return {"pass_fds": [end], "qemu_arguments": [
            "-netdev", f"socket,id=lan,fd={end}",
            "-device", f"virtio-net-pci,netdev=lan,romfile=,addr=10,mac=52:54:00:00:01:{number:02x}"]}

    def _forward(self):
        while self.open:
            for end in select.select(self.ours, [], [], 0.2)[0]:
                frame, source = end.recv(65536), self.ours.index(end)
                self.dlm_frames += _carries_dlm_message(frame)
                for number in range(len(self.ours)) if frame[0] & 1 else [frame[5]]:
                    if number != source and not {number, source} & self.cut_off:
                        with contextlib.suppress(BlockingIOError, IndexError):
                            self.ours[number].send(frame, socket.MSG_DONTWAIT)

    def close(self):
        self.open = False
        self.thread.join()
        for end in self.ours + self.theirs:
            end.close()
