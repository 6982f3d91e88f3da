# SPDX-License-Identifier: GPL-2.0-only
"""One nexus of the workload: its sessions, its I/O, and the notes that it leaves in the history."""
import contextlib
import threading

from .. import iscsi, scsi
from ..lab import TARGET, iqn
from ..machine import PATIENCE
from ..scsi import CONFLICT, GOOD
from .history import COUNTER, FIRST_HOST_BLOCK, stamp_of, stamped
from .model import server_of

HOSTS = "abcd"


def log_in(server, host):
    return iscsi.Raw(server.ports[0], TARGET, iqn(host), "800000000001")


class Path:
    """It logs in again when its session has gone, and its server is serving.

    session_id names the session in the history. Each step returns for how long to rest.
    """

    def __init__(self, work, nexus):
        self.work, self.nexus, self.host, self.server = work, nexus, nexus // 2, server_of(nexus)
        self.session = self.session_id = None
        self.lock, self.counting, self.lingering = threading.RLock(), threading.Lock(), threading.Lock()

    def connect(self):
        with self.lock:
            if self.session and self.session.closed:
                self.drop()
            if not self.session and self.server not in self.work.serving:
                raise ConnectionError
            if not self.session:
                self.session = log_in(self.work.servers[self.server], HOSTS[self.host])
                self.session_id = next(self.work.session_ids)
            return self.session, self.session_id

    def drop(self):
        with self.lock:
            session, self.session = self.session, None
            if session:
                self.work.history.note("closed", session=self.session_id)
                session.drop()

    @contextlib.contextmanager
    def plain_io_only(self):
        """No COMPARE AND WRITE, no UNMAP and no withheld data, for as long as a fault cannot have them.

        If a COMPARE AND WRITE outlives its connection, LIO itself enables interrupts in a handler.
        LIO reads nothing more from a connection until its UNMAP has ended.
        """
        with self.counting, self.lingering:
            yield

    def send(self, command, withhold=0, **fields):
        (session, session_id), history, answer = self.connect(), self.work.history, None
        id = history.note("send", nexus=self.nexus, server=self.server, session=session_id, **fields)
        try:
            task = session.submit(command, withhold=bool(withhold))
            if withhold and not task.done():
                self.work.stopping.wait(withhold)
                task.send_data()
            answer = task.result(PATIENCE)
            self.work.count[answer.code] += 1
            return answer
        finally:
            history.note("answer", id=id, code=answer and answer.code,
                         data=answer.data.hex() if answer and answer.code == GOOD and "cdb" in fields else "")

    def ask(self, command):
        """A reservation command. The disk is read before it can readmit, and after it has fenced."""
        history = self.work.history
        history.look_at_disk()
        line = history.lines
        answer = self.send(command, cdb=command.cdb.hex(), out=command.out.hex())
        history.look_at_disk()
        if answer.code in (GOOD, CONFLICT):
            self.work.served[self.server] = line
        return answer

    def write(self, block, stamps, chance):
        stamp, kind = next(stamps), chance.choices([scsi.write, scsi.write_same, scsi.unmap], [7, 2, 1])[0]
        withhold = chance.random() < 0.2 and chance.random() / 2
        with contextlib.ExitStack() as stack:
            if withhold or kind is scsi.unmap:
                if not self.lingering.acquire(blocking=False):
                    return 0.05
                stack.callback(self.lingering.release)
            if kind is scsi.unmap:
                stamp, command = 0, scsi.unmap(block, 1)
            else:
                command = kind(block, stamped(stamp, self.nexus))
            code = self.send(command, withhold, block=block, stamp=stamp).code
        return chance.random() * (0.05 if code == GOOD else 0.6)

    def write_host_block(self):
        block, stamp = FIRST_HOST_BLOCK + self.host, next(self.work.host_stamps)
        with contextlib.suppress(ConnectionError):
            return self.send(scsi.write(block, stamped(stamp, self.nexus)), block=block, stamp=stamp).code

    def increment(self, chance):
        answer = self.send(scsi.read(COUNTER), read=True)
        if answer.code == GOOD:
            old = stamp_of(answer.data)
            command = scsi.compare_and_write(COUNTER, answer.data, stamped(old + 1, self.nexus))
            with self.counting:
                self.send(command, old=old)
        return chance.random() * 2
