# SPDX-License-Identifier: GPL-2.0-only
"""A new user's first day, in a guest with systemd. It is slow, so make test-package runs it."""
import shutil

import pytest

from harness import scsi
from harness.iscsi import Libiscsi
from harness.lab import TARGET, iqn
from harness.machine import BUILD, Machine, cache_entry
from harness.scsi import APTPL, CONFLICT, GOOD, WE_RO, write

SLOW = 1800


@pytest.fixture(scope="module", autouse=True)
def no_leaks():
    """This test has a guest of its own."""


def restart(machine):
    machine.sh("sync")
    machine.start("run", "systemctl reboot")
    machine.process.wait(SLOW)
    machine.check_console()
    machine.boot()
    machine.run("systemctl is-system-running --wait", patience=SLOW)


def login(machine, host):
    return Libiscsi(machine.ports[0], TARGET, iqn(host), "800000000001")


def install_and_fence(machine):
    for package in (BUILD / "deb").glob("lio-pr*.deb"):
        machine.write(f"/root/{package.name}", package.read_bytes())
    # One kernel's headers are enough, and halve the build.
    machine.sh("for build in /lib/modules/*/build; do "
               "[ $build = /lib/modules/$(uname -r)/build ] || rm $build; done")
    machine.sh("apt-get install -y /root/lio-pr_*.deb /root/lio-pr-dkms_*.deb", patience=SLOW)
    assert "installed" in machine.sh("dkms status")
    for command in ("/backstores/fileio create disk0 /srv/disk0 16M", f"/iscsi create {TARGET}",
                    f"/iscsi/{TARGET}/tpg1/luns create /backstores/fileio/disk0",
                    f"/iscsi/{TARGET}/tpg1 set attribute generate_node_acls=1 "
                    "demo_mode_write_protect=0", "saveconfig"):
        machine.sh(f"targetcli {command}")
    a, b = login(machine, "a"), login(machine, "b")
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), a.out(scsi.PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD, GOOD]


def reboot_in_every_way(machine):
    # A fabric brings the module with it, even when every service that would is out of the way.
    machine.sh("systemctl disable lio-pr rtslib-fb-targetctl tcmu-runner targetclid")
    restart(machine)
    assert not machine.call("entries", "/sys/module", "lio_pr")
    machine.sh("modprobe iscsi_target_mod && test -d /sys/module/lio_pr && "
               "systemctl enable lio-pr rtslib-fb-targetctl")

    restart(machine)
    assert [login(machine, "b").do(write()), login(machine, "a").do(write())] == [CONFLICT, GOOD]
    assert "write-exclusive-registrants-only" in machine.sh("lio-pr list")
    assert machine.sh("bash -c '. /usr/share/bash-completion/completions/lio-pr; "
                      'COMP_WORDS=(lio-pr show f) COMP_CWORD=2; _lio_pr; '
                      "echo $COMPREPLY'") == "fileio/disk0\n"

    # A kernel without the module: a warning at installation, and no LUN at boot.
    machine.sh("rm /lib/modules/$(uname -r)/updates/dkms/lio_pr.ko* && depmod", patience=SLOW)
    assert "no lio_pr module" in machine.sh("/etc/kernel/postinst.d/zz-lio-pr $(uname -r) 2>&1")
    restart(machine)
    assert "saved SCSI reservations are NOT enforced" in machine.console()
    assert machine.run("systemctl is-failed lio-pr rtslib-fb-targetctl").stdout == "failed\n" * 2
    assert not machine.call("entries", "/sys/kernel/config/target/core", "fileio")

    machine.sh("apt-get purge -y lio-pr lio-pr-dkms", patience=SLOW)
    assert machine.sh("ls /var/lib/lio-pr/*") == "state\n"


def test_the_packages_keep_a_fenced_host_out_across_reboots(pytestconfig, tmp_path):
    root = shutil.copy(cache_entry("guest-image") / "root.img", tmp_path)
    with Machine(pytestconfig.option.kernel, systemd_root=root) as machine:
        machine.run("systemctl is-system-running --wait", patience=SLOW)
        install_and_fence(machine)
        reboot_in_every_way(machine)
