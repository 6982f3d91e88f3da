# SPDX-License-Identifier: GPL-2.0-only
"""A virtio-scsi driver for /dev/vhost-scsi. A mapping stands for a virtual machine's memory."""
import contextlib
import ctypes
import fcntl
import mmap
import os
import queue
import struct
import threading

from actions import write

SET_FEATURES, SET_OWNER, SET_MEM_TABLE = 0x4008AF00, 0xAF01, 0x4008AF03
SET_VRING_NUM, SET_VRING_ADDR, SET_VRING_KICK, SET_VRING_CALL = 0x4008AF10, 0x4028AF11, 0x4008AF20, 0x4008AF21
SET_ENDPOINT, CLEAR_ENDPOINT = 0x40E8AF40, 0x40E8AF41
VERSION_1, NEXT, DEVICE_WRITES = 1 << 32, 1, 2
CONTROL_QUEUE, REQUEST_QUEUE = 0, 2
LOGICAL_UNIT_RESET = 5
REQUEST, RESPONSE = struct.Struct("<8s8x3x32s"), struct.Struct("<II2xBB96s")

PAGE = mmap.PAGESIZE
# A slot is one request's share of a queue: a chain of descriptors, and pages for what they point to.
SLOTS, CHAIN, SLOT_PAGES = 4, 4, 17
RING = SLOTS * CHAIN
HEADER, REPLY, DATA = 0, 256, PAGE
# A queue's first page holds its descriptors and its two rings.
AVAILABLE, USED = 1024, 2048
QUEUE_SIZE = (1 + SLOTS * SLOT_PAGES) * PAGE
PROVE_LOCKING = "/proc/sys/kernel/prove_locking"

devices = {}


@contextlib.contextmanager
def lock_order_unchecked():
    """vhost-scsi locks configfs's root inside a TPG's mutex, and that mutex inside a LUN's directory.

    Lockdep has one class for both directories, and so reports every endpoint that has a LUN.
    """
    with contextlib.ExitStack() as stack:
        if os.path.exists(PROVE_LOCKING):
            write(PROVE_LOCKING, 0)
            stack.callback(write, PROVE_LOCKING, 1)
        yield


class Virtqueue:
    def __init__(self, device, index):
        self.memory, self.start = device.memory, index * QUEUE_SIZE
        self.kick, self.call = os.eventfd(0), os.eventfd(0)
        self.offered, self.offering, self.closed = 0, threading.Lock(), False
        self.free, self.done = queue.SimpleQueue(), [threading.Semaphore(0) for _ in range(SLOTS)]
        for slot in range(SLOTS):
            self.free.put(slot)
        address = device.address + self.start
        device.ioctl(SET_VRING_NUM, "II", index, RING)
        device.ioctl(SET_VRING_ADDR, "IIQQQQ", index, 0, address, address + USED, address + AVAILABLE, 0)
        device.ioctl(SET_VRING_KICK, "Ii", index, self.kick)
        device.ioctl(SET_VRING_CALL, "Ii", index, self.call)
        self.collector = threading.Thread(target=self.collect)
        self.collector.start()

    def collect(self):
        seen = 0
        while os.eventfd_read(self.call) and not self.closed:
            while seen != struct.unpack_from("<H", self.memory, self.start + USED + 2)[0]:
                head, = struct.unpack_from("<I", self.memory, self.start + USED + 4 + seen % RING * 8)
                self.done[head // CHAIN].release()
                seen = (seen + 1) & 0xFFFF

    def pages_of(self, slot):
        return self.start + (1 + slot * SLOT_PAGES) * PAGE

    def exchange(self, slot, buffers):
        """Offers buffers, each an offset in the slot's pages, a length and flags, until they come back."""
        head = slot * CHAIN
        for number, (offset, length, flags) in enumerate(buffers, 1):
            struct.pack_into("<QIHH", self.memory, self.start + (head + number - 1) * 16,
                             self.pages_of(slot) + offset, length, flags | NEXT * (number < len(buffers)),
                             head + number)
        with self.offering:
            struct.pack_into("<H", self.memory, self.start + AVAILABLE + 4 + self.offered % RING * 2, head)
            self.offered = (self.offered + 1) & 0xFFFF
            # pack_into() would clear the index before it set it.
            ctypes.c_uint16.from_buffer(self.memory, self.start + AVAILABLE + 2).value = self.offered
        os.eventfd_write(self.kick, 1)
        self.done[slot].acquire()

    def close(self):
        self.closed = True
        os.eventfd_write(self.call, 1)
        self.collector.join()
        os.close(self.kick)
        os.close(self.call)


class Request:
    """A slot, for as long as a with statement lasts."""

    def __init__(self, name, index=REQUEST_QUEUE):
        self.queue = devices[name].queues[index]

    def __enter__(self):
        self.slot = self.queue.free.get()
        start = self.queue.pages_of(self.slot)
        self.pages = memoryview(self.queue.memory)[start:start + SLOT_PAGES * PAGE]
        self.put(0, bytes(len(self.pages)))
        return self

    def __exit__(self, *_):
        self.queue.free.put(self.slot)

    def put(self, offset, data):
        self.pages[offset:offset + len(data)] = data
        return offset, len(data), 0

    def command(self, lun, cdb, out, expect=0):
        """Data out is a list of what put() has returned. Returns the status, the sense and the data."""
        buffers = [self.put(HEADER, REQUEST.pack(address_of(lun), cdb)), *out,
                   (REPLY, RESPONSE.size, DEVICE_WRITES), *[(DATA, expect, DEVICE_WRITES)] * bool(expect)]
        self.queue.exchange(self.slot, buffers)
        sense_length, residual, status, response, sense = RESPONSE.unpack_from(self.pages, REPLY)
        if response:
            raise OSError(f"vhost-scsi failed the command with response {response}")
        return status, sense[:sense_length], bytes(self.pages[DATA:DATA + max(0, expect - residual)])


class Device:
    def __init__(self, name):
        self.file = os.open("/dev/vhost-scsi", os.O_RDWR)
        self.memory = mmap.mmap(-1, (REQUEST_QUEUE + 1) * QUEUE_SIZE)
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.memory))
        self.endpoint = "i224s4x", 0, name.encode()
        fcntl.ioctl(self.file, SET_OWNER)
        self.ioctl(SET_FEATURES, "Q", VERSION_1)
        self.ioctl(SET_MEM_TABLE, "I4xQQQ8x", 1, 0, len(self.memory), self.address)
        self.queues = [Virtqueue(self, index) for index in range(REQUEST_QUEUE + 1)]
        with lock_order_unchecked():
            self.ioctl(SET_ENDPOINT, *self.endpoint)

    def ioctl(self, request, layout, *fields):
        fcntl.ioctl(self.file, request, bytearray(struct.pack(layout, *fields)))

    def close(self):
        self.ioctl(CLEAR_ENDPOINT, *self.endpoint)
        os.close(self.file)
        for each in self.queues:
            each.close()


def address_of(lun):
    """The target number is the tag of the TPG."""
    return bytes([1, 1, 0x40, lun])


def attach(name):
    devices[name] = Device(name)


def detach(name):
    devices.pop(name).close()


def send(name, lun, cdb, out, expect):
    with Request(name) as request:
        return request.command(lun, cdb, [request.put(DATA, out)] if out else [], expect)


def reset_lun(name):
    with Request(name, CONTROL_QUEUE) as request:
        header = request.put(HEADER, struct.pack("<II8s8x", 0, LOGICAL_UNIT_RESET, address_of(0)))
        request.put(REPLY, b"\xff")
        request.queue.exchange(request.slot, [header, (REPLY, 1, DEVICE_WRITES)])
        return request.pages[REPLY]
