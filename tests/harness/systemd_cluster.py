# SPDX-License-Identifier: GPL-2.0-only
"""Servers that boot systemd from disks of their own, and that are set up by the manual's commands."""
import re
import subprocess
import threading
import time

from . import installed, qemu
from .cluster import Cluster, Server
from .machine import PATIENCE, BootFailed, wait_for
from .paths import TOP, cache_entry

SLOW = 5 * PATIENCE
EXAMPLE = "iqn.2026-01.org.example"
STATE_DISK, DISK, SPARE_DISK = (f"/dev/disk/by-id/virtio-{qemu.drive_id(index)}" for index in range(3))
MULTIPATH = "/dev/mapper/360014055f1d3c2a7b644e089a51c0ffe"
UNITS = "/etc/systemd/system"
# It goes down at shutdown, as a server's network does.
LAN = """[Unit]
Wants=network.target network-online.target
Before=network.target network-online.target shutdown.target
DefaultDependencies=no
Conflicts=shutdown.target
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=sh -ec 'modprobe virtio_net; ip link set eth1 up; ip address add 192.0.2.{}/24 dev eth1; \
mkfifo /run/fence-request /run/fence-answer'
ExecStop=ip link set eth1 down
"""
# They have no part in storage, and each takes seconds under emulation.
MASKED = ("getty.target", "timers.target", "e2scrub_reap.service", "logd.service", "systemd-logind.service",
          "tcmu-runner.service", "ldconfig.service", "systemd-journal-catalog-update.service",
          "systemd-binfmt.service", "systemd-pstore.service", "systemd-firstboot.service",
          "modprobe@drm.service", "modprobe@fuse.service", "modprobe@loop.service",
          "modprobe@efi_pstore.service", "systemd-random-seed.service", "systemd-hwdb-update.service",
          "systemd-sysusers.service", "sys-fs-fuse-connections.mount", "dev-hugepages.mount",
          "dev-mqueue.mount", "proc-sys-fs-binfmt_misc.automount", "systemd-update-utmp.service",
          "systemd-update-utmp-runlevel.service", "systemd-user-sessions.service")
MASKED_GENERATORS = ("cryptsetup", "debug", "getty", "gpt-auto", "hibernate-resume", "integritysetup",
                     "rc-local", "run", "system-update", "sysv", "veritysetup")
ONLY_DISKS = "[Service]\nExecStart=\nExecStart=udevadm trigger --action=add --subsystem-match=block"
# The DLM warns of a late message when all servers leave their last lockspace at once. So these guests
# do not panic on a warning, and any other is found on the console.
LATE_MESSAGE = re.compile(r"WARNING: [^\n]* dlm_process_incoming_buffer.*?(---\[ end trace|\Z)", re.S)


def slowly(condition, what):
    return wait_for(lambda: condition() or time.sleep(1), what, SLOW)


def blocks(page, heading):
    """Lists the commands under a heading of an administrator's page, each block with where it runs."""
    text = (TOP / "Documentation/admin" / page).read_text()
    section = re.search(rf"^## {re.escape(heading)}\n(.*?)(?=^## |\Z)", text, re.M | re.S)[1]
    return re.findall(r"`{3}sh\n# on (.*?)\n(.*?)`{3}", section, re.S)


class SystemdGuest(Server):
    """Debian with the packages installed, a name and an address. Its root disk outlives a power cut."""

    def __init__(self, cluster, number, kernel, is_host):
        super().__init__(cluster, number, kernel)
        self.systemd_root = self.directory / "root.qcow2"
        subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", "-F", "raw", "-b",
                        cache_entry("guest-image") / "root.img", self.systemd_root], check=True)
        self.name = "node1" if is_host else self.name
        self.variables = {"NODE": self.node, "DISK": DISK, "STATE_DISK": STATE_DISK, "NEW_DISK": SPARE_DISK,
                          "FENCE_AGENT": "/payload/fence-server"}
        self.pack_payload(self._settings(is_host) | ({} if is_host else installed.payload(kernel)))

    def _settings(self, is_host):
        texts = {"/etc/hostname": self.name, f"{UNITS}/lan.service": LAN.format(self.node),
                 f"{UNITS}/systemd-udev-trigger.service.d/only-disks.conf": ONLY_DISKS,
                 "/etc/iscsi/initiatorname.iscsi": f"InitiatorName={EXAMPLE}:node{1 if is_host else 2}",
                 "/etc/sysctl.d/warnings.conf": "kernel.panic_on_warn=0"}
        links = {f"{UNITS}/{name}": "/dev/null"
                 for name in (*MASKED, *["rtslib-fb-targetctl.service"] * is_host)}
        links |= {f"{UNITS}-generators/systemd-{name}-generator": "/dev/null" for name in MASKED_GENERATORS}
        links[f"{UNITS}/multi-user.target.wants/lan.service"] = "../lan.service"
        if not is_host:
            links[f"{UNITS}/multi-user.target.wants/lio-pr.service"] = "/lib/systemd/system/lio-pr.service"
        files = {name: self.directory / f"setting{index}" for index, name in enumerate(texts | links)}
        for name, text in texts.items():
            files[name].write_text(f"{text}\n")
        for name, destination in links.items():
            files[name].symlink_to(destination)
        return files

    def console(self):
        return LATE_MESSAGE.sub("", super().console())

    def power_on(self):
        """Returns when systemd has started every service."""
        self.corosync_started = True
        self.cluster.starters.submit(self.boot).result()
        self.sh("until test -p /run/fence-answer; do sleep 1; done", patience=SLOW)
        threading.Thread(target=self._fence_on_request, args=(self.process,), daemon=True).start()
        self.run("systemctl is-system-running --wait", patience=SLOW)

    def shut_down(self):
        """QEMU ends where the machine would start again."""
        self.start("run", "systemctl reboot")
        self.process.wait(SLOW)
        self.check_console()
        if "reboot: Restarting system" not in self.console():
            raise RuntimeError(f"{self.name} lost its power during the shutdown:\n{self.last_words()}")

    def type(self, commands):
        """Runs a block of the manual, with the variables that the manual uses."""
        variables = " ".join(f"{name}={value}" for name, value in self.variables.items())
        return self.sh(f"SYSTEMCTL_SKIP_SYSV=1 {variables} sh -e", commands.encode(), SLOW)


class SystemdCluster(Cluster):
    """Nothing is set up on its guests. With plain_host, the host is quicker and has no systemd.

    A host with systemd has the last server's kernel.
    """

    def __init__(self, kernels, plain_host=False):
        if "debug" in kernels:
            raise BootFailed("the debug kernel cannot boot systemd: choose 6.1, 6.12 or newest")
        super().__init__(kernels, hosts=1)
        self.servers = [self._with_systemd(server, False) for server in self.servers]
        self.hosts = [host if plain_host else self._with_systemd(host, True) for host in self.hosts]

    def _with_systemd(self, plain, is_host):
        plain.scratch.cleanup()
        return SystemdGuest(self, plain.number, self.servers[-1].kernel if is_host else plain.kernel, is_host)

    def power_on(self, guests=None):
        self.each(lambda guest: guest.power_on(), guests or self.servers + self.hosts)

    def type(self, place, commands):
        """Runs a block of the manual where it says, and returns what the first guest there prints."""
        running = [server for server in self.servers if server.alive]
        guests = {"every server": running, "gw1 and gw2": self.servers[:2], "the host": self.hosts} | {
            server.name: [server] for server in self.servers}
        return self.each(lambda guest: guest.type(commands), guests[place])[0]

    def follow(self, page, heading):
        for place, commands in blocks(page, heading):
            self.type(place, commands)
