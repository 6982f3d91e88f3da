# SPDX-License-Identifier: GPL-2.0-only
"""vhost-scsi leaves a copy's parameter list in its sender's memory, and LIO reads it late."""
import pytest

from harness import fabrics, scsi
from harness.lab import SLOW_BLOCKS as FAST
from harness.scsi import CONFLICT, EA, GOOD, block, extended_copy, write

pytestmark = pytest.mark.every_kernel
OWN, OPEN, CLOSED = range(3)


def rewritten(port, shown, hidden):
    """A change that misses its moment must do no harm either, but it proves nothing."""
    for _ in range(10):
        answer, in_time = port.machine.call("two_lists.rewrite", port.target, OWN, shown.cdb, shown.out,
                                            hidden.out)
        if in_time:
            return scsi.Answer(*answer).code
    pytest.fail("the list was never changed between the check and the copy")


def scattered(port, shown, hidden):
    return scsi.Answer(*port.machine.call("two_lists.scatter", port.target, OWN, shown.cdb, shown.out,
                                          hidden.out)).code


@pytest.mark.parametrize("send", [rewritten, scattered])
@pytest.mark.parametrize("step", ["read", "write"])
def test_a_copy_uses_the_list_that_was_checked(lab, send, step):
    vhost = fabrics.Vhost(lab)
    units = lab.backstore(OWN), lab.backstore(OPEN), lab.slow_backstore(CLOSED, read_ms=0)
    vhost.export(*units)
    holder, stranger = vhost.logins("ab")
    naa = [holder.designator(lun) for lun in range(len(units))]
    for lun in OWN, OPEN, CLOSED:
        assert holder.do(write(FAST, block(1 + lun)), lun) == GOOD
    holder.hold(0xA, EA, lun=CLOSED)
    # LIO's steps do not say whose they are, so the unit is most exposed while it expects some.
    running = holder.start(extended_copy(naa[OWN], FAST, naa[CLOSED], 0), CLOSED)
    units[CLOSED].wait_until_holding()

    def copy(far):
        source, destination = (far, OWN) if step == "read" else (OWN, far)
        return extended_copy(naa[source], FAST, naa[destination], FAST)

    assert stranger.do(copy(CLOSED), OWN) == CONFLICT
    code = send(stranger, copy(OPEN), copy(CLOSED))
    copied = block(1 + (OPEN if step == "read" else OWN))
    assert [code, *(unit.medium(FAST) for unit in units)] == [GOOD, copied, copied, block(1 + CLOSED)]
    units[CLOSED].let_go()
    assert [fabrics.answer_to(running).code, units[CLOSED].medium(0)] == [GOOD, block(1 + OWN)]
