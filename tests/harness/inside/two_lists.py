# SPDX-License-Identifier: GPL-2.0-only
"""An EXTENDED COPY over vhost-scsi whose sender shows one parameter list, and hopes that another is used."""
import concurrent.futures
import contextlib
import os
import select
import threading

import vhost
from actions import read, write

TRACE = "/sys/kernel/tracing/instances/copies"
EVENTS = "workqueue_queue_work", "workqueue_execute_start"


@contextlib.contextmanager
def copies_traced():
    """Traces the queueing and the start of the work in which LIO reads a copy's list."""
    address, = (line.split()[0].decode() for line in read("/proc/kallsyms").splitlines()
                if b" target_xcopy_do_work\t" in line)
    os.mkdir(TRACE)
    try:
        write(f"{TRACE}/buffer_percent", 0)
        for event in EVENTS:
            write(f"{TRACE}/events/workqueue/{event}/filter", f"function == 0x{address}")
            write(f"{TRACE}/events/workqueue/{event}/enable", 1)
        yield
    finally:
        os.rmdir(TRACE)


def preempt_copy(cpu, ready, stop, change):
    """Calls change() when a copy is queued on the CPU. Returns whether that was before it started.

    The work is bound to that CPU, where a real-time thread goes first.
    """
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    with open(f"{TRACE}/per_cpu/cpu{cpu}/trace_pipe", "rb", 0) as pipe:
        ready.wait()
        if pipe not in select.select([pipe, stop], [], [])[0]:
            return False
        change()
        return b"workqueue_execute_start" not in pipe.read(4096)


def rewrite(name, lun, cdb, first, second):
    """Changes the list when LIO has been given the command, which is after every check of it.

    Returns the answer, and whether the change came before LIO read the list.
    """
    cpus = range(os.cpu_count())
    ready, stop = threading.Barrier(len(cpus) + 1), os.eventfd(0)
    with copies_traced(), vhost.Request(name) as request, \
            concurrent.futures.ThreadPoolExecutor(len(cpus)) as pool:
        watchers = [pool.submit(preempt_copy, cpu, ready, stop, lambda: request.put(vhost.DATA, second))
                    for cpu in cpus]
        try:
            ready.wait(60)
            answer = request.command(lun, cdb, [request.put(vhost.DATA, first)])
        finally:
            os.eventfd_write(stop, 1)
    os.close(stop)
    return answer, any([each.result() for each in watchers])


def scatter(name, lun, cdb, first, second):
    """The list is in two pieces, and in memory its header is followed by the rest of the other list."""
    with vhost.Request(name) as request:
        request.put(vhost.DATA, second)
        return request.command(lun, cdb, [request.put(vhost.DATA, first[:16]),
                                          request.put(vhost.DATA + vhost.PAGE, first[16:])])
