# SPDX-License-Identifier: GPL-2.0-only
"""Two initiators on the host: libiscsi, and one of our own for what libiscsi will not do."""
import concurrent.futures
import socket
import struct
import subprocess
import threading

from . import scsi
from .machine import BUILD, PATIENCE

SIMPLE, ORDERED, HEAD_OF_QUEUE = 1, 2, 3
SEGMENT = 65536
NO_TAG = 0xFFFFFFFF
NO_SUCH_TASK, FUNCTION_REJECTED = 1, 255


class Session(scsi.Port):
    def __init__(self, name, isid):
        self.name, self.isid = name, isid
        self.transport_id = scsi.iscsi_id(name.lower(), isid)
        self.canonical = f"iscsi/{name.lower()},i,0x{isid}"


class Libiscsi(Session):
    def __init__(self, port, target, name, isid):
        super().__init__(name, isid)
        self.address = port, target, name, isid
        self.process = subprocess.Popen(
            [BUILD / "initiator", f"127.0.0.1:{port}", target, name, isid], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.process.stdout.readline() == "ready\n"

    def transact(self, command, lun):
        print(lun, command.expect, command.cdb.hex(), command.out.hex(), file=self.process.stdin,
              flush=True)
        line = self.process.stdout.readline()
        if not line:
            raise ConnectionError("libiscsi has lost its session")
        status, _, data = line.partition(" ")
        if status == "2":
            return scsi.Answer(2, sense=bytes.fromhex(data)[2:])
        return scsi.Answer(int(status), data=bytes.fromhex(data))

    def logout(self):
        self.process.communicate(timeout=PATIENCE)

    def drop(self):
        self.process.kill()
        self.process.communicate()


class Task(concurrent.futures.Future):
    """A command in flight. Its result is an Answer; that of a task management request, a number."""

    def __init__(self, session, tag, lun, out=b"", withhold=False):
        super().__init__()
        self.session, self.tag, self.lun, self.out, self.withhold = session, tag, lun, out, withhold
        self.data = b""
        self.asked = concurrent.futures.Future()

    def code(self):
        return self.result(PATIENCE).code

    def send_data(self):
        self.withhold = False
        self.session.data_out(self, *self.asked.result(PATIENCE))


class Raw(Session):
    """It can queue commands, withhold Data-Out, order tasks, misstate a length and manage tasks."""

    def __init__(self, port, target, name, isid, recovery_level=0):
        super().__init__(name, isid)
        self.recovery_level = recovery_level
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = self.socket.makefile("rb")
        self.lock = threading.RLock()
        self.tasks, self.tag, self.cmd_sn, self.stat_sn, self.closed = {}, 0, 1, 0, False
        self.max_cmd_sn = 0
        try:
            self._login(target)
        except OSError:
            self.stream.close()
            self.socket.close()
            raise
        self.reader = threading.Thread(target=self._receive, daemon=True)
        self.reader.start()

    def _put(self, opcode, flags, address, tag, word, tail=b"", data=b"", numbered=True):
        # What a CDB has beyond 16 bytes goes in an additional header segment.
        more = struct.pack(">HBx", len(tail) - 15, 1) + tail[16:] if len(tail) > 16 else b""
        with self.lock:
            if self.closed:
                raise ConnectionError("the connection has gone")
            header = struct.pack(">BB2xI8sIIII16s", opcode, flags, len(more) // 4 << 24 | len(data),
                                 address, tag, word, self.cmd_sn if numbered else 0, self.stat_sn, tail)
            self.cmd_sn += numbered and not opcode & 0x40
            self.socket.sendall(header + more + data + bytes(-len(data) % 4))

    def _get(self):
        header = self.stream.read(48)
        if len(header) < 48:
            raise ConnectionError("the target closed the connection")
        length = int.from_bytes(header[5:8], "big")
        self.max_cmd_sn = max(self.max_cmd_sn, int.from_bytes(header[32:36], "big"))
        return header, self.stream.read(length + -length % 4)[:length]

    def _login(self, target):
        keys = (f"InitiatorName={self.name}", f"TargetName={target}", "SessionType=Normal",
                "HeaderDigest=None", "DataDigest=None", "InitialR2T=Yes", "ImmediateData=Yes",
                f"MaxRecvDataSegmentLength={SEGMENT}", "MaxConnections=1",
                f"ErrorRecoveryLevel={self.recovery_level}",
                "MaxBurstLength=262144", "FirstBurstLength=65536", "MaxOutstandingR2T=1",
                "DefaultTime2Wait=0", "DefaultTime2Retain=3600", "DataPDUInOrder=Yes",
                "DataSequenceInOrder=Yes", "")
        self.socket.settimeout(PATIENCE)
        self._put(0x43, 0x87, bytes.fromhex(self.isid), 0, 0, data="\0".join(keys).encode())
        header, reply = self._get()
        if header[36] or not header[1] & 0x80:
            raise ConnectionError(f"login refused: {header[36:38].hex()} {reply}")
        self.stat_sn = int.from_bytes(header[24:28], "big") + 1
        self.socket.settimeout(None)

    def _receive(self):
        try:
            while True:
                self._handle(*self._get())
        except (OSError, ValueError):
            pass
        with self.lock:
            self.closed = True
            tasks, self.tasks = self.tasks, {}
        for task in tasks.values():
            task.set_exception(ConnectionError("the connection has gone"))

    def _handle(self, header, data):
        opcode, flags = header[0] & 0x3F, header[1]
        tag, transfer, stat_sn = struct.unpack(">III", header[16:28])
        task = self.tasks.get(tag)
        if opcode == 0x20 and not task:
            if transfer != NO_TAG:
                self._put(0x40, 0x80, header[8:16], NO_TAG, transfer)
        elif opcode == 0x31:
            request = (transfer, *struct.unpack(">II", header[40:48]))
            if task.withhold:
                task.asked.set_result(request)
            else:
                self.data_out(task, *request)
        elif opcode == 0x25 and not flags & 1:
            task.data += data
        elif opcode == 0x3F:
            raise ConnectionError(f"the target rejected a PDU for reason {header[2]}")
        elif task:
            self.stat_sn = stat_sn + 1
            del self.tasks[tag]
            if opcode == 0x25:
                task.set_result(scsi.Answer(header[3], data=task.data + data))
            elif opcode == 0x21:
                task.set_result(scsi.Answer(header[3], data[2:], task.data))
            else:
                task.set_result(header[2])

    def _begin(self, opcode, flags, lun, word, tail=b"", data=b"", **task_options):
        with self.lock:
            self.tag += 1
            task = self.tasks[self.tag] = Task(self, self.tag, lun, **task_options)
            task.cmd_sn = self.cmd_sn
            self._put(opcode, flags, bytes([0, lun]), task.tag, word, tail, data)
        return task

    def data_out(self, task, transfer, offset, length):
        for number, start in enumerate(range(offset, offset + length, 8192)):
            end = min(start + 8192, offset + length)
            self._put(0x05, 0x80 * (end == offset + length), bytes([0, task.lun]), task.tag,
                      transfer, struct.pack(">4xII", number, start), task.out[start:end], False)

    @property
    def window(self):
        """How many more commands the target will take. It ignores any beyond them."""
        return self.max_cmd_sn - self.cmd_sn + 1

    def submit(self, command, lun=0, attribute=SIMPLE, withhold=False, wait=True):
        """With withhold, it waits until the target has asked for the data, or the task has ended."""
        flags = 0x80 | attribute | (0x20 if command.out else 0x40 if command.expect else 0)
        task = self._begin(0x01, flags, lun, len(command.out) or command.expect, command.cdb,
                           b"" if withhold else command.out[:8192], out=command.out,
                           withhold=withhold)
        if withhold and wait and not concurrent.futures.wait([task, task.asked], PATIENCE,
                                                             "FIRST_COMPLETED").done:
            raise TimeoutError("the target does not ask for the data")
        return task

    def transact(self, command, lun):
        return self.submit(command, lun).result(PATIENCE)

    def ping(self):
        """When it returns, the target's receive thread has dealt with all that was sent before."""
        self._begin(0x40, 0x80, 0, NO_TAG).result(PATIENCE)

    def abort_task(self, task):
        return self._begin(0x42, 0x81, task.lun, task.tag, struct.pack(">I", task.cmd_sn))

    def reset_lun(self, lun=0):
        return self._begin(0x42, 0x85, lun, NO_TAG)

    def ask_to_log_out(self):
        return self._begin(0x46, 0x80, 0, 0)

    def logout(self):
        self.ask_to_log_out().result(PATIENCE)
        self.drop()

    def drop(self):
        try:
            self.socket.shutdown(socket.SHUT_RDWR)
        except OSError:
            pass
        self.reader.join()
        self.stream.close()
        self.socket.close()
