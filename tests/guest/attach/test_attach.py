# SPDX-License-Identifier: GPL-2.0-only
"""Attaching to backstores, living with targetcli, and leaving."""
import json
import re

import pytest

from harness import clients, scsi
from harness.lab import LIO, TARGET
from harness.machine import wait_for
from harness.scsi import CONFLICT, GOOD, WE, read, write

OURS = "/sys/kernel/config/lio_pr"


def units(lab):
    return [f"{hba}/{name}" for hba in lab.machine.call("entries", OURS)
            for name in lab.machine.call("entries", f"{OURS}/{hba}")]


@pytest.mark.parametrize("module_first", [True, False], ids=["made-after", "made-before"])
@pytest.mark.every_kernel
def test_it_serves_every_kind_of_backstore_that_targetcli_makes(lab, module_first):
    lab.load() if module_first else lab.unload()
    lab.start_tcmu_runner()
    lab.machine.sh("modprobe brd rd_nr=1 rd_size=8192 && truncate -s 8M /tmp/user")
    kinds = ["fileio", "block", "ramdisk", "user:qcow"]
    lab.targetcli("/backstores/fileio create d /tmp/d 8M", "/backstores/block create d /dev/ram0",
                  "/backstores/ramdisk create d 1M", "/backstores/user:qcow create d 8M /tmp/user",
                  f"/iscsi create {TARGET}", f"cd /iscsi/{TARGET}/tpg1",
                  "set attribute generate_node_acls=1 demo_mode_write_protect=0",
                  *(f"luns/ create /backstores/{kind}/d" for kind in kinds))
    lab.load()
    assert units(lab) == ["fileio_0/d", "iblock_1/d", "rd_mcp_2/d", "user_3/d"]
    a, b = lab.logins("ab")
    for lun, name in enumerate(units(lab)):
        a.hold(0xA, scsi.WE_RO, lun=lun)
        assert [b.register(0xB, lun=lun), b.do(write(0, scsi.block(lun + 1)), lun)] == [GOOD, GOOD]
        # An error from the backend also counts as the end of its command.
        assert b.do(read(1 << 30), lun) == "05/21/00"
        assert a.out(scsi.PREEMPT_ABORT, 0xB, lun=lun) == GOOD
        assert [b.do(write(), lun), b.do(write(), lun)] == [scsi.PREEMPTED, CONFLICT]
        assert b.fetch(read(), lun) == scsi.block(lun + 1)
        nowhere = scsi.extended_copy(a.designator(lun), 0, b"\x60" + bytes(15), 0)
        assert a.do(nowhere, lun) == (scsi.BAD_LIST if "user" in name else "0A/0D/02")
        assert lab.machine.read(f"{OURS}/{name}/reservation").startswith("type=5 key=0xa ")


def test_targetcli_saves_and_restores_the_same_with_and_without_the_module(lab):
    lab.unload()
    lab.targetcli("/backstores/fileio create d /tmp/d 8M", "/backstores/ramdisk create r 1M",
                  f"/iscsi create {TARGET}", f"cd /iscsi/{TARGET}/tpg1",
                  "acls/ create iqn.2026-01.lio.test:a", "luns/ create /backstores/fileio/d",
                  "/ saveconfig /tmp/first.json", "/ clearconfig confirm=true")
    look = ("cd /", "restoreconfig /tmp/first.json", "ls /", "saveconfig /tmp/saved.json")
    tree = re.findall("o- .*", lab.targetcli(*look, "clearconfig confirm=true"))
    saved = json.loads(lab.machine.read("/tmp/saved.json"))
    lab.load()
    assert re.findall("o- .*", lab.targetcli(*look)) == tree and len(tree) > 10
    assert json.loads(lab.machine.read("/tmp/saved.json")) == saved
    assert len(units(lab)) == 2
    assert "in use" in lab.machine.run("rmmod lio_pr").stderr
    lab.targetcli("/backstores/ramdisk delete r")
    assert len(units(lab)) == 1
    lab.targetcli("/ clearconfig confirm=true")
    assert lab.machine.call("entries", OURS) == ["forget", "memory_limit", "memory_used"]
    lab.unload()
    assert not lab.ours


@pytest.mark.every_kernel
def test_sg_persist_fences_over_tcm_loop(lab):
    unit = lab.backstore()
    a, b = clients.tcm_loop(lab, unit, 1), clients.tcm_loop(lab, unit, 2)
    assert [a.out("--register --param-sark=a"), b.out("--register --param-sark=b"),
            a.out("--reserve --param-rk=a --prout-type=5"), b.write(),
            a.out("--preempt-abort --param-rk=a --param-sark=b --prout-type=5")] == [0] * 5
    assert [b.write(), b.write(), a.write()] == [clients.UNIT_ATTENTION, clients.CONFLICT, 0]
    assert "SAS address: 0x500140500000a001" in b.report("--read-full-status")
    assert unit["reservation"] == ("type=5 key=0xa holder=sas/500140500000a001 "
                                   "port=loopback/naa.5001405000000001/1")


def test_a_backstore_with_reservations_switched_off_is_left_alone(lab):
    unit = lab.serve(emulate_pr=0)
    a, b = lab.logins("ab")
    assert [a.register(0xA), a.do(scsi.pr_in(0)), a.do(write())] == ["05/20/00"] * 2 + [GOOD]
    assert unit["enforcing"] == "0"
    unit.set_in_lio("emulate_pr", 1)
    a.hold(0xA, WE)
    assert [unit["enforcing"], b.do(write())] == ["1", CONFLICT]
    unit.set_in_lio("emulate_pr", 0)
    assert b.do(write()) == GOOD


def test_pscsi_is_left_alone(lab):
    disk = clients.tcm_loop(lab, lab.backstore())
    lab.machine.sh("modprobe target_core_pscsi && python3 -c 'import rtslib_fb as r; "
                   f'r.PSCSIStorageObject("p", "{disk.device}")\'')
    found, listing = units(lab), json.loads(lab.machine.sh("lio-pr list --json"))
    lab.machine.sh(f"rmdir {LIO}/core/pscsi_*/p")
    assert found == ["fileio_0/disk0"]
    assert listing[1]["reason"] == "pscsi passes reservations to the device"


def test_a_backstore_that_fails_to_enable_leaves_nothing_behind(lab):
    with pytest.raises(OSError):
        lab.machine.call("make_backstore", "fileio_0/bad", "fd_dev_name=/no/where,fd_dev_size=4096",
                         "", {})
    lab.clear()
    assert units(lab) == []
    lab.unload()


@pytest.mark.every_kernel
def test_load_attach_delete_and_unload_cycle_under_io(lab):
    for cycle in range(4):
        lab.unload()
        lab.export(lab.backstore(0), lab.backstore(1, kind="ramdisk"))
        with lab.traffic(lab.raw("b"), write(1)) as codes:
            lab.load()
            a = lab.raw("a")
            a.hold(0xA, WE, scsi.APTPL * (cycle % 2))
            wait_for(lambda: CONFLICT in codes, "a refusal")
            assert a.out(scsi.CLEAR) == GOOD
            lab.machine.call("clear_lio")
        assert GOOD in codes
        lab.clear()
        assert units(lab) == []
