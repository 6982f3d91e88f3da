# SPDX-License-Identifier: GPL-2.0-only
"""The module is replaced on one server after another, from each earlier release that had clusters."""
import concurrent.futures
import contextlib
import threading
import time

import pytest

from harness import builds, iscsi, scsi
from harness.clients import Multipath
from harness.lab import TARGET, iqn
from harness.machine import PATIENCE
from harness.scsi import CONFLICT, GOOD, WE_RO, block, write

pytestmark = [pytest.mark.cluster, pytest.mark.gfs2, pytest.mark.kernels("6.12", "6.12", "6.12")]

B_BLOCK = 4096
WRITER = """count=0
until [ -e /tmp/stop ]; do
    dd if=/dev/zero of={} bs=4k count=10 oflag=direct status=none || exit
    count=$((count + 1))
    sleep 0.1
done
rm /tmp/stop
echo $count"""


def keep_trying(server, stopping):
    """As a fenced host would: it logs in as soon as it can, and writes."""
    codes = set()
    while not stopping.wait(0.05):
        with contextlib.suppress(ConnectionError):
            session = iscsi.Raw(server.ports[0], TARGET, iqn("b"), "800000000001")
            try:
                while not stopping.wait(0.02):
                    codes.add(session.do(write(B_BLOCK, block(0xB))))
            finally:
                session.drop()
    return codes


@pytest.mark.parametrize("commit", builds.EARLIER_RELEASES)
def test_a_rolling_upgrade_gives_the_host_no_error_and_the_fenced_one_no_chance(lab, host, commit):
    old = builds.released(lab.machine.kernel, commit)
    lab.cluster.each(lambda server: (server.receive_modules(old, "/tmp"), server.unload(),
                                     server.load(directory="/tmp")))
    unit = lab.serve(acls="abc")
    a, b = Multipath(host, 3), [each.raw("b") for each in lab.on]
    a.run("fence_mpath -o on -n a")
    assert [port.register(0xB) for port in b] == [GOOD] * 3
    a.run("fence_mpath -o off -n b")
    lab.each(lambda each: each.drop_sessions())

    stopping = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        writer = host.machine.start("run", WRITER.format(a.device))
        intruders = [pool.submit(keep_trying, server, stopping) for server in lab.cluster.servers]
        try:
            for each in lab.on:
                each.clear()
                each.machine.unload()
                each.machine.load()
                each.await_health(each.serve(acls="abc"))
                time.sleep(1)
                a.await_paths()
                # Each release follows the other's changes.
                c = [server.raw("c") for server in lab.on]
                for key, (sender, victim) in enumerate(zip(c, c[1:] + c[:1]), 0xC0):
                    assert [sender.register(0xC), victim.register(key), victim.do(write(B_BLOCK + 1)),
                            sender.out(scsi.PREEMPT_ABORT, key, WE_RO), victim.attentions(),
                            victim.do(write(B_BLOCK + 1))] == [GOOD] * 4 + [[scsi.PREEMPTED], CONFLICT]
                lab.each(lambda server: server.drop_sessions())
        finally:
            stopping.set()
            host.machine.write("/tmp/stop", "")
    status, count, errors = writer.result(PATIENCE)
    assert (status, errors) == (0, b"") and int(count)
    for codes in (intruder.result() for intruder in intruders):
        assert CONFLICT in codes and GOOD not in codes
    assert unit.medium(B_BLOCK) == block(0)
