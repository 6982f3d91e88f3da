# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr cluster init and join on a state device, with the stand-ins of test_cluster_command.py."""
import os
import re
import shutil
import subprocess
import threading
import uuid

import pytest

from test_cluster_command import PARAMETERS, TOP, UNIT, command, server  # noqa: F401

MIB = 1 << 20
OPTIONS = "etc/modprobe.d/lio-pr-cluster.conf"
BACKSTORE = "sys/kernel/config/target/core/iblock_0/disk0"
STOCK_FILE = "".join(f"{line}\n" for line in (
    "PR_REG_START: 0", "initiator_fabric=iSCSI", "initiator_node=iqn.host", "initiator_sid=00023d000001",
    "sa_res_key=10", "res_holder=1", "res_type=05", "res_scope=00", "res_all_tg_pt=0", "mapped_lun=0",
    "target_fabric=iSCSI", "target_node=iqn.x", "tpgt=1", "port_rtpi=1", "target_lun=0", "PR_REG_END: 0"))
MODPROBE = f"""
case $1 in
--showconfig) cat /etc/modprobe.d/*.conf ;;
--dry-run) [ ! -e "no-$2" ] ;;
*)
    echo "modprobe $1" >>calls
    mkdir -p "/sys/module/$1/parameters"
    [ "$1" = lio_pr ] || exit 0
    for word in $(sed -n 's/^options lio_pr //p' /etc/modprobe.d/*.conf); do
        echo "${{word#*=}}" >"/{PARAMETERS}/${{word%%=*}}"
    done ;;
esac"""


class Machine:
    """A server with no backstores and no module, and an image that is to be its state device."""

    def __init__(self, tree):
        self.tree, self.path, self.write = tree, tree.path, tree.write
        self.image, self.disk = tree.path / "image", None
        self.image.touch()
        os.truncate(self.image, 32 * MIB)
        for folder in "sys", "state":
            (self.path / folder).rename(self.path / f"{folder}.serving")
            (self.path / folder).mkdir()
        self.write("dev/disk/by-id/.keep", "")
        self.write("dev/null", "")
        self.write("etc/modprobe.d/directory.conf", f"options lio_pr state_dir={self.path}/state\n")
        tree.program("bin/modprobe", MODPROBE)
        tree.program("bin/rmmod", 'echo "rmmod $1" >>calls; rm -r "/sys/module/$1"')
        tree.program("bin/systemctl", '[ "$1" = daemon-reload ] && : >reloaded || [ -e "enabled/$3" ]')
        tree.program("bin/corosync-cpgtool", "cat groups")

    def run(self, *words):
        binds = "mount --bind /dev/null dev/null && "
        if self.disk:
            binds += f"mount --bind {self.disk} dev/sdb && "
        return self.tree.run("unshare", "-rm", "sh", "-c", binds +
                             'for d in sys etc dev run; do mkdir -p $d; mount -n --rbind $d /$d; done; "$@"',
                             "sh", *words)

    def lio_pr(self, *arguments):
        return self.run(TOP / "build/lio-pr", *arguments)

    def does(self, *arguments):
        done = self.lio_pr(*arguments)
        assert done.returncode == 0, done.stdout
        return done.stdout

    def refuses(self, *arguments):
        """Returns the message, having checked that the device and the configuration are untouched."""
        before = self.snapshot()
        done = self.lio_pr(*arguments)
        assert done.returncode == 1, done.stdout
        assert self.snapshot() == before
        return done.stdout

    def snapshot(self):
        with open(self.image, "rb") as image:
            return hash(image.read(10 * MIB)), self.text(OPTIONS), self.text("calls")

    def text(self, name):
        return (self.path / name).read_text() if (self.path / name).exists() else None

    def patch(self, offset, data):
        with open(self.disk or self.image, "r+b") as image:
            image.seek(offset)
            image.write(data)
            image.flush()
            os.fsync(image.fileno())

    def uuid(self):
        with open(self.image, "rb") as image:
            return str(uuid.UUID(bytes=image.read(32)[16:]))

    def sysfs(self, name, text):
        number = os.stat(self.disk).st_rdev
        self.write(f"sys/dev/block/{os.major(number)}:{os.minor(number)}/{name}", text)

    def serve(self):
        """Gives it a backstore with the serial s0, and a module unless it has one."""
        loaded = (self.path / "sys/module").exists()
        shutil.copytree(self.path / "sys.serving", self.path / "sys", dirs_exist_ok=True,
                        ignore=shutil.ignore_patterns("module") if loaded else None)


@pytest.fixture
def machine(server):  # noqa: F811
    return Machine(server)


@pytest.fixture
def with_disk(machine, request):
    """The image is also /dev/sdb."""
    done = subprocess.run(["sh", "-c", 'PATH=$PATH:/usr/sbin; losetup -f --show -b "$1" "$0"', machine.image,
                           str(getattr(request, "param", 512))], text=True, capture_output=True)
    if done.returncode:
        pytest.skip("this user can make no loop device")
    machine.disk = done.stdout.strip()
    machine.write("dev/sdb", "")
    with open(machine.disk, "rb"):
        # The device goes once it is closed, even if this process is killed.
        subprocess.run(["sh", "-c", 'PATH=$PATH:/usr/sbin; losetup -d "$0"', machine.disk], check=True)
        yield machine


@pytest.fixture
def ready(with_disk):
    with_disk.does("cluster", "init", "/dev/sdb")
    return with_disk


@pytest.mark.parametrize("with_disk", [512, 4096], indirect=True)
def test_init_formats_a_disk_once_and_names_the_next_step(with_disk):
    said = with_disk.does("cluster", "init", "/dev/sdb")
    first = with_disk.uuid()
    assert first in said and "lio-pr cluster join /dev/sdb" in said
    assert f"already, with the UUID {first}" in with_disk.refuses("cluster", "init", "/dev/sdb")
    with_disk.does("cluster", "init", "/dev/sdb", "--force")
    assert with_disk.uuid() != first


SIGNATURES = {
    "swap": [(1024, b"\1\0\0\0\xff"), (4086, b"SWAPSPACE2")],
    "dos partition table": [(446, bytes.fromhex("00000000830000000008000000080000")), (510, b"\x55\xaa")],
    "superblock of a state device": [(4 * MIB, b"LIO-PR-D")],
    "data": [(0, b"a letter")]}


@pytest.mark.parametrize("name", SIGNATURES)
def test_init_erases_a_signature_only_if_forced(machine, name):
    for offset, data in SIGNATURES[name]:
        machine.patch(offset, data)
    assert name in machine.refuses("cluster", "init", "image")
    assert "only a shared block device" in machine.does("cluster", "init", "image", "--force")
    assert "state device already" in machine.refuses("cluster", "init", "image")


def test_a_forced_init_erases_a_signature_beyond_what_it_writes(machine):
    machine.patch(65536 + 64, b"_BHRfS_M")
    assert "Erased a signature of btrfs" in machine.does("cluster", "init", "image", "--force")
    assert b"_BHRfS_M" not in machine.image.read_bytes()


def test_init_refuses_an_image_that_lio_exports(machine):
    machine.serve()
    machine.write(f"{BACKSTORE}/udev_path", f"{machine.image}\n")
    assert "backstore block/disk0" in machine.refuses("cluster", "init", "image", "--force")


def test_init_refuses_a_small_device(machine):
    os.truncate(machine.image, 16 * MIB - 4096)
    assert "too small" in machine.refuses("cluster", "init", "image", "--force")


@pytest.mark.parametrize("path", ["/dev/sdq", "/dev/disk/by-id/", "/dev/mapper/a/b", "/dev/file",
                                  "/dev/null"])
def test_a_mistyped_device_is_neither_a_directory_nor_an_image(machine, path):
    os.link(machine.image, machine.path / "dev/file")
    assert re.search("there is no device|is not a block device",
                     machine.refuses("cluster", "init", path, "--force"))
    assert not list((machine.path / "dev").rglob(".cluster"))


@pytest.mark.parametrize("action", ["init", "join"])
@pytest.mark.parametrize("files, words", [
    ({"ro": "1"}, "read-only"),
    ({"queue/logical_block_size": "8192"}, "more than 4,096"),
    ({"holders/md0/dev": ""}, "in use by /dev/md0"),
    ({"holders/dm-0/dm/uuid": "mpath-36", "holders/dm-0/dm/name": "mpatha"}, "use /dev/mapper/mpatha"),
    ({"partition": "1", "../holders/dm-0/dm/uuid": "mpath-36"}, "on one path of a multipath map"),
    (None, "backstore block/disk0")])
def test_an_unsuitable_disk_is_refused_even_if_forced(ready, action, files, words):
    for name, text in (files or {}).items():
        ready.sysfs(name, text)
    if not files:
        ready.serve()
        ready.write(f"{BACKSTORE}/info", "Status: ACTIVATED\n TCM FILEIO ID: 0  File: /dev/sdb  Size: 1\n")
    assert words in ready.refuses("cluster", action, "/dev/sdb", "--force")


def test_init_waits_for_a_brief_holder_but_not_for_a_lasting_one(with_disk):
    holder = os.open(with_disk.disk, os.O_RDONLY | os.O_EXCL)
    try:
        assert "is in use" in with_disk.refuses("cluster", "init", "/dev/sdb", "--force")
    finally:
        threading.Timer(0.3, os.close, [holder]).start()
    with_disk.does("cluster", "init", "/dev/sdb")


GROUPS = "Group Name\t       PID\t   Node ID\ndlm:controld\\x00\n\t\t  7\t  1 (10.0.0.1)\n"
LOCKSPACE = "dlm:ls:lio_pr\\x00\n\t\t  7\t  2 (10.0.0.2)\n"


def test_a_damaged_device_is_not_formatted_while_any_server_has_units(machine):
    machine.patch(0, b"LIO-PR-D")
    machine.write("groups", GROUPS + LOCKSPACE)
    assert "server 2 has shared units" in machine.refuses("cluster", "init", "image", "--force")
    machine.write("groups", GROUPS + LOCKSPACE.replace("lio_pr", "lio_pr2"))
    machine.does("cluster", "init", "image", "--force")


def test_join_records_the_device_loads_the_modules_and_can_be_repeated_while_serving(ready):
    ready.write(OPTIONS, "# mine\noptions lio-pr memory_limit=1G\n")
    assert "no stable name" in ready.does("cluster", "join", "/dev/sdb")
    written = ready.text(OPTIONS)
    assert written.splitlines()[1:] == [
        f"options lio_pr cluster=1 state_device=/dev/sdb state_uuid={ready.uuid()}", "# mine",
        "options lio_pr memory_limit=1G"]
    ready.serve()
    ready.does("cluster", "join", "/dev/sdb")
    assert ready.text(OPTIONS) == written
    (ready.path / "dev/disk/by-id/wwn-0x6").symlink_to("../../sdb")
    ready.does("cluster", "join", "/dev/sdb")
    assert ready.text(OPTIONS) == written.replace("/dev/sdb", "/dev/disk/by-id/wwn-0x6")
    assert ready.text("calls") == "modprobe lio_pr\nmodprobe lio_pr_dlm\n"


def test_join_takes_the_most_stable_name(ready):
    (ready.path / "dev/disk/by-id/dm-uuid-mpath-0").symlink_to("/dev/null")
    for name in ["disk/by-path/pci-0", "mapper/a", "disk/by-partuuid/1", "disk/by-id/scsi-3",
                 "disk/by-id/wwn-0x6", "disk/by-id/dm-uuid-mpath-3"]:
        (ready.path / "dev" / name).parent.mkdir(exist_ok=True)
        (ready.path / "dev" / name).symlink_to("/dev/sdb")
        assert "warning" not in ready.does("cluster", "join", "/dev/sdb")
        assert f"state_device=/dev/{name} " in ready.text(OPTIONS)


def test_join_needs_a_formatted_block_device(with_disk):
    assert "is blank" in with_disk.refuses("cluster", "join", "/dev/sdb", "--force")
    with_disk.does("cluster", "init", "/dev/sdb")
    assert "not a block device" in with_disk.refuses("cluster", "join", "image", "--force")


@pytest.mark.parametrize("file, text, words", [
    ("dump_config", "enable_fencing=0\n", "fencing is switched off"),
    ("status", "cannot connect\n", "dlm_controld is not running"),
    ("no-lio_pr", "", "lio_pr is not installed"),
    ("no-lio_pr_dlm", "", "CONFIG_DLM"),
    ("etc/modprobe.d/z.conf", "options lio-pr \\\n cluster=0\n", "z.conf has cluster=0"),
    ("etc/modprobe.d/a.conf", 'options lio_pr state-device="/dev/sdc"\n', "a.conf has state-device")])
def test_not_even_force_joins_a_server_that_is_not_set_up(ready, file, text, words):
    ready.write(file, text)
    assert words in ready.refuses("cluster", "join", "/dev/sdb", "--force")


@pytest.mark.parametrize("file, text, words", [
    ("state/s0/state", "saved", "lio-pr cluster migrate"),
    (OPTIONS, "options lio_pr cluster=1\n", "not mounted"),
    (OPTIONS, f"options lio_pr cluster=1 state_device=/dev/sdb state_uuid={uuid.UUID(int=1)}\n",
     f"has joined the state device {uuid.UUID(int=1)}")])
def test_join_leaves_state_behind_only_if_forced(ready, file, text, words):
    ready.write(file, text)
    assert words in ready.refuses("cluster", "join", "/dev/sdb")
    ready.does("cluster", "join", "/dev/sdb", "--force")
    ready.does("cluster", "join", "/dev/sdb")


def test_join_reloads_the_module_only_once_it_has_no_units(ready):
    ready.serve()
    ready.write("sys/module/lio_pr_dlm/refcnt", "0")
    ready.write(f"{UNIT}/state", STOCK_FILE)
    assert "block/disk0 has reservations" in ready.refuses("cluster", "join", "/dev/sdb")
    assert "systemctl stop target" in ready.refuses("cluster", "join", "/dev/sdb", "--force")
    shutil.rmtree(ready.path / "sys/kernel")
    ready.does("cluster", "join", "/dev/sdb")
    assert ready.text("calls") == "rmmod lio_pr_dlm\nrmmod lio_pr\nmodprobe lio_pr\nmodprobe lio_pr_dlm\n"


def test_join_reloads_systemd_and_warns_of_each_service_that_does_not_start_at_boot(ready):
    for name in "run/systemd/system/x", "enabled/corosync", "etc/rtslib-fb-target/x":
        ready.write(name, "")
    assert re.findall(r"systemctl enable (\S+)", ready.does("cluster", "join", "/dev/sdb")) == [
        "dlm", "rtslib-fb-targetctl"]
    assert ready.text("reloaded") == ""
