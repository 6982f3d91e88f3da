# SPDX-License-Identifier: GPL-2.0-only
"""A new user's first day, in a guest with systemd. It is slow, so make test-package runs it."""
import json
import re
import subprocess
import tempfile

import pytest

from harness import scsi
from harness.iscsi import Libiscsi
from harness.lab import TARGET, iqn
from harness.machine import BUILD, TOP, Machine, cache_entry
from harness.scsi import APTPL, CONFLICT, GOOD, WE_RO, write

SLOW = 1800
VERSION = (TOP / "VERSION").read_text().strip()
EARLIER_RELEASES = {"0.1.0": "0022638", "0.2.0": "8cf2d38"}
SERVICES = "lio-pr rtslib-fb-targetctl"


@pytest.fixture(scope="module", autouse=True)
def no_leaks():
    """Each test has a guest of its own."""


@pytest.fixture
def server(pytestconfig):
    """A server with LIO and no lio-pr. What make deb built is in its /root/build/deb."""
    with tempfile.NamedTemporaryFile(dir=BUILD, prefix="server-", suffix=".img") as root:
        subprocess.check_call(["cp", "--sparse=always", cache_entry("guest-image") / "root.img",
                               root.name])
        with Machine(pytestconfig.option.kernel, systemd_root=root.name) as machine:
            wait_for_boot(machine)
            machine.sh("mkdir -p /root/build/deb")
            for file in (BUILD / "deb").glob("lio-pr*"):
                machine.write(f"/root/build/deb/{file.name}", file.read_bytes())
            yield machine


def wait_for_boot(server):
    server.run("systemctl is-system-running --wait", patience=SLOW)


def restart(server):
    server.sh("sync")
    server.start("run", "systemctl reboot")
    server.process.wait(SLOW)
    server.check_console()
    wait_for_boot(server.boot())


def login(server, host):
    return Libiscsi(server.ports[0], TARGET, iqn(host), "800000000001")


def export_and_fence(server):
    for command in ("/backstores/fileio create disk0 /srv/disk0 16M", f"/iscsi create {TARGET}",
                    f"/iscsi/{TARGET}/tpg1/luns create /backstores/fileio/disk0",
                    f"/iscsi/{TARGET}/tpg1 set attribute generate_node_acls=1 "
                    "demo_mode_write_protect=0", "saveconfig"):
        server.sh(f"targetcli {command}")
    a, b = login(server, "a"), login(server, "b")
    a.hold(0xA, WE_RO, APTPL)
    assert [b.register(0xB, APTPL), a.out(scsi.PREEMPT_ABORT, 0xB, WE_RO)] == [GOOD, GOOD]
    assert b.attentions() == [scsi.PREEMPTED]


def assert_the_fence_holds(server):
    assert [login(server, "b").do(write()), login(server, "a").do(write())] == [CONFLICT, GOOD]
    assert server.sh("lio-pr list").splitlines()[1].split()[:5] == [
        "fileio/disk0", "yes", "ok", "write-exclusive-registrants-only", "1"]


def keep_one_kernels_headers(server):
    """That is enough, and halves the build."""
    server.sh("for build in /lib/modules/*/build; do "
              "[ $build = /lib/modules/$(uname -r)/build ] || rm $build; done")


def install_as_the_readme_says(server):
    keep_one_kernels_headers(server)
    commands = re.search(r"^make deb\n(.*?)```", (TOP / "README.md").read_text(), re.M | re.S)[1]
    said = server.sh("set -e; exec 2>&1; cd /root; " + commands.replace("sudo ", ""), b"y\n", SLOW)
    others = server.sh("ls /lib/modules | grep -vxF $(uname -r)").split()
    assert re.findall(r"no lio_pr module for kernel (\S+)", said) == others
    assert "takes over at the next boot" not in said
    assert re.fullmatch(rf"lio-pr/{VERSION}, .*: installed\n", server.sh("dkms status"))

    # The key that the manual says to enrol is the one that signed.
    serial = server.sh("openssl x509 -inform der -in /var/lib/dkms/mok.pub -noout -serial")
    assert serial == f"serial={server.sh('modinfo -F sig_key lio_pr').replace(':', '')}"


def upgrade(server):
    said = server.sh("apt-get install -y --reinstall /root/build/deb/lio-pr-dkms_*.deb 2>&1",
                     patience=SLOW)
    assert "takes over at the next boot" in said and "fenced hosts can write" not in said


def boot_with_only_a_fabric(server):
    """A fabric brings the module with it, even when every service that would is out of the way."""
    server.sh(f"systemctl disable {SERVICES} tcmu-runner targetclid")
    restart(server)
    assert not server.call("entries", "/sys/module", "lio_pr")
    server.sh("modprobe iscsi_target_mod")
    assert server.call("entries", "/sys/module", "lio_pr")
    server.sh(f"systemctl enable {SERVICES}")


def check_what_counts_as_saved_state(server):
    guard = "/usr/libexec/lio-pr/require-module --if-state-is-saved"
    server.sh("mv /var/lib/lio-pr /var/lib/aside")
    for setup, status in [("true", 0), ("mkdir /var/lib/lio-pr", 0), ("ln -s /away /var/lib/lio-pr", 1),
                          ("""echo 'options lio-pr state-dir="/away"' >/etc/modprobe.d/away.conf""", 1)]:
        server.sh(setup)
        assert server.run(guard).returncode == status, setup
        server.sh("rm -rf /var/lib/lio-pr /etc/modprobe.d/away.conf")
    server.sh("mv /var/lib/aside /var/lib/lio-pr")


def boot_without_the_module_and_recover(server):
    hook = "/etc/kernel/postinst.d/zz-lio-pr $(uname -r) 2>&1"
    assert server.sh(hook) == ""
    server.sh(f"dkms uninstall lio-pr/{VERSION}", patience=SLOW)
    assert "no lio_pr module" in server.sh(hook)
    restart(server)
    assert "saved SCSI reservations are NOT enforced" in server.console()
    assert server.run(f"systemctl is-failed {SERVICES}").stdout == "failed\n" * 2
    assert not server.call("entries", "/sys/kernel/config/target/core", "fileio")
    assert "do not run targetcli now" in server.console()
    # A service of that name stands in for Pacemaker.
    server.write("/etc/systemd/system/pacemaker.service", b"[Service]\nExecStart=/bin/true\n")
    assert server.run("systemctl daemon-reload && systemctl start pacemaker").returncode == 1
    check_what_counts_as_saved_state(server)
    server.sh(f"dkms autoinstall -k $(uname -r) && systemctl start {SERVICES} pacemaker", patience=SLOW)


def test_the_packages_keep_a_fenced_host_out_across_reboots(server):
    install_as_the_readme_says(server)
    export_and_fence(server)
    upgrade(server)
    assert_the_fence_holds(server)
    boot_with_only_a_fabric(server)
    restart(server)
    assert_the_fence_holds(server)
    assert server.sh("bash -c '. /usr/share/bash-completion/completions/lio-pr; "
                     "COMP_WORDS=(lio-pr show f) COMP_CWORD=2; _lio_pr; "
                     "echo $COMPREPLY'") == "fileio/disk0\n"

    boot_without_the_module_and_recover(server)
    assert_the_fence_holds(server)

    saved = server.sh("sha256sum /var/lib/lio-pr/*/state")
    assert "fenced hosts can write" in server.sh("apt-get purge -y lio-pr lio-pr-dkms 2>&1",
                                                 patience=SLOW)
    assert server.sh("sha256sum /var/lib/lio-pr/*/state") == saved
    assert server.run("modinfo lio_pr").returncode == 1


@pytest.mark.parametrize("release", EARLIER_RELEASES)
def test_an_upgrade_from_an_earlier_release_keeps_a_fenced_host_out(server, release):
    commit = EARLIER_RELEASES[release]
    subprocess.check_call([TOP / "scripts/build-deb", "--for-guest", commit])
    server.sh("mkdir /root/old")
    for file in (BUILD / f"deb-{commit}").glob("*.deb"):
        server.write(f"/root/old/{file.name}", file.read_bytes())
    keep_one_kernels_headers(server)
    install = "apt-get install -y {0}/lio-pr_*.deb {0}/lio-pr-dkms_*.deb 2>&1".format
    server.sh(install("/root/old"), patience=SLOW)
    export_and_fence(server)

    said = server.sh(install("/root/build/deb"), patience=SLOW)
    assert "takes over at the next boot" in said and "fenced hosts can write" not in said
    assert re.fullmatch(rf"lio-pr/{VERSION}, .*: installed\n", server.sh("dkms status"))
    assert server.sh("lio-pr --version") == f"lio-pr {VERSION}\n"
    # The new command, with the old module.
    assert server.read("/sys/module/lio_pr/version") == release
    assert_the_fence_holds(server)
    assert json.loads(server.run("lio-pr check --json").stdout)["status"] != "critical"
    assert re.search(r"^lio_pr_keys{.*} 1$", server.sh("lio-pr metrics"), re.M)
    if release == "0.1.0":
        assert "next boot" in server.run("lio-pr set disk0 identity=host").stderr

    restart(server)
    assert server.read("/sys/module/lio_pr/version") == VERSION
    assert_the_fence_holds(server)
    server.sh("lio-pr set disk0 identity=host")
    assert json.loads(server.sh("lio-pr inspect /var/lib/lio-pr/* --json"))["version"] == 2
    restart(server)
    assert_the_fence_holds(server)


def test_make_install_keeps_a_fenced_host_out_across_a_reboot(server):
    server.sh("cd /root && tar xf build/deb/lio-pr_*.tar.xz && make -C lio-pr install && "
              "rm -r lio-pr && systemctl enable --now lio-pr", patience=SLOW)
    export_and_fence(server)
    restart(server)
    assert_the_fence_holds(server)
