# SPDX-License-Identifier: GPL-2.0-only
"""One SRP nexus has a session for each channel, and the CPU that sends a command chooses the channel."""
import pytest

from harness import fabrics
from harness.scsi import CONFLICT, GOOD, RELEASE_6, RESERVE_6, block, write

pytestmark = pytest.mark.wire


@pytest.mark.parametrize("first, second", [(0, 1), (1, 0)])
def test_reserve_6_belongs_to_the_srp_nexus_and_not_to_a_channel(lab, first, second):
    srp = fabrics.Srp(lab)
    unit = srp.export(lab.backstore())
    a, b = srp.logins("ab")
    assert a.on_cpu(first).do(RESERVE_6) == GOOD
    assert [a.on_cpu(second).do(write(0, block(0xA))), a.do(RESERVE_6)] == [GOOD, GOOD]
    for cpu in first, second:
        assert [b.on_cpu(cpu).do(RELEASE_6), b.do(RESERVE_6), b.do(write())] == [GOOD, CONFLICT, CONFLICT]
    assert unit.medium(0) == block(0xA)
    assert [a.on_cpu(second).do(RELEASE_6), b.do(write(0, block(0xB)))] == [GOOD, GOOD]
    assert unit.medium(0) == block(0xB)

    assert [a.on_cpu(first).do(RESERVE_6), a.on_cpu(second).do(write())] == [GOOD, GOOD]
    assert b.do(write()) == CONFLICT
    lab.logout(a)
    lab.wait_until_released()
    assert [b.do(RESERVE_6), srp.login("a").do(write())] == [GOOD, CONFLICT]
