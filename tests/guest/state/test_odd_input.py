# SPDX-License-Identifier: GPL-2.0-only
"""Files that are far too large, and names that no standard allows."""
import pytest

from harness import iscsi, scsi
from harness.lab import LIO_FILES, SERIAL, TARGET, sample
from harness.machine import wait_for
from harness.scsi import APTPL, BECOMING_READY, CONFLICT, GOOD, LOST, WE_RO, write

HUGE = 1930 << 20


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return (crc ^ 0xFFFFFFFF).to_bytes(4, "big")


def make_sparse(lab, path, size=HUGE, head=b"", offsets=(0,)):
    lab.machine.sh(f"mkdir -p $(dirname {path}) && rm -f {path} && truncate -s {size} {path}")
    for offset in offsets:
        lab.machine.call("write_at", path, offset, head)


@pytest.mark.parametrize("place, code, health", [
    pytest.param(f"/var/lib/lio-pr/{SERIAL}/state", LOST, "lost", marks=pytest.mark.every_kernel),
    (f"{LIO_FILES}/aptpl_{SERIAL}", LOST, "lost"),
    ("/etc/lio-pr.conf", BECOMING_READY, "unavailable")], ids=["state", "lio", "defaults"])
def test_a_huge_sparse_file_is_refused(lab, place, code, health):
    make_sparse(lab, place)
    lab.later(f"rm {place}")
    unit = lab.serve()
    assert [lab.login("a").do(write()), unit["health"], unit.medium(0)] == [code, health, bytes(scsi.BLOCK)]


@pytest.mark.parametrize("forged", ["span", "length", "version-1"])
def test_a_sound_header_on_a_huge_file_takes_no_memory(lab, forged):
    unit = lab.serve()
    lab.login("a").hold(0xA, WE_RO, APTPL)
    lab.clear()
    head = bytearray(lab.machine.call("read", unit.state_file, 0, 4096))
    head[40:44] = (HUGE // 2).to_bytes(4, "big")
    head[52:56] = crc32c(head[:52])
    if forged == "length":
        head[56:60] = (HUGE // 2 - 100).to_bytes(4, "big")
    if forged == "version-1":
        size = (1 << 30).to_bytes(8, "big")
        head = sample("state-v1")[:16] + size + crc32c(size) + ((1 << 30) - 36).to_bytes(4, "big")
        make_sparse(lab, unit.state_file, 1 << 30, head)
    else:
        make_sparse(lab, unit.state_file, HUGE, bytes(head), (0, HUGE // 2))
    lab.serve()
    b = lab.login("b")
    if forged == "span":
        assert [b.do(write()), b.keys(), unit["counters/repairs"]] == [CONFLICT, [0xA], "1"]
        wait_for(lambda: unit.file_size() == 2 * 36864, "the repair", 30)
    else:
        assert [b.do(write()), unit["health"]] == [LOST, "lost"]


def test_a_huge_write_to_the_state_attribute_is_refused(lab):
    unit, a = lab.serve(), lab.login("a")
    a.hold(0xA, WE_RO)
    done = lab.machine.run("python3", f"import os; os.pwrite(os.open('{unit.path}/state', os.O_WRONLY), "
                                      "b'x', 1000 << 20)".encode())
    assert ["File too large" in done.stderr, a.keys()] == [True, [0xA]]


def login_as(lab, name):
    lab.sessions.append(iscsi.Raw(lab.machine.ports[0], TARGET, name, "800000000001"))
    return lab.sessions[-1]


def test_odd_names_outlive_a_restart_an_export_and_a_report(lab):
    names = ["", "a b/%00\"", "naa.5001405abcdef012", "q" * 223]
    lab.serve()
    ports = [login_as(lab, name) for name in names]
    ports[0].hold(0xA, WE_RO, APTPL)
    assert [port.register(0xB, APTPL) for port in ports[1:]] == [GOOD] * 3
    status = ports[0].full_status()
    assert [each.transport_id for each in status] == [port.transport_id for port in ports]

    unit = lab.restart()
    c = lab.login("c")
    assert [c.do(write()), c.full_status(), login_as(lab, "").do(write())] == [CONFLICT, status, GOOD]
    state = unit.export_state()
    lab.machine.sh("lio-pr export disk0 /tmp/export && lio-pr clear disk0 --yes && "
                   "lio-pr import disk0 /tmp/export")
    assert unit.export_state() == state
    lab.machine.sh("lio-pr evict disk0 --initiator iscsi/ --yes")
    assert [c.keys(), c.register(0xC, APTPL, [status[0].transport_id])] == [[0xB] * 3, GOOD]
    assert c.full_status()[-1].transport_id == status[0].transport_id
