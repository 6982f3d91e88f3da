# SPDX-License-Identifier: GPL-2.0-only
"""Servers with corosync and dlm_controld, shared disks, and power that a peer can cut."""
import concurrent.futures
import contextlib
import pathlib
import re
import socket
import tempfile
import threading

from . import qemu
from .hub import Hub
from .lab import SIZE, STATE_ROOT
from .machine import PATIENCE, GuestDied, Machine, wait_for
from .state_device import StateDevice

STATE_DISK = "/dev/vdc"
# What the module is given: a link, so that a test can make it lead elsewhere.
STATE_LINK = "/dev/state"
STATE_SIZE = 256 << 20
MOUNT_OPTIONS = "noatime,norgrplvb,errors=panic"
DATA_DISKS = "/dev/vdd", "/dev/vde"
COROSYNC = """totem {{
version: 2
cluster_name: storage
transport: knet
token: 5000
}}
quorum {{
provider: corosync_votequorum
two_node: {}
}}
logging {{
to_syslog: no
}}
nodelist {{
{}}}
"""
NODE = "node {{\nnodeid: {0}\nname: gw{0}\nring0_addr: 192.0.2.{0}\n}}\n"
DLM = """protocol=tcp
post_join_delay={}
enable_fencing={}
fence_all /payload/fence-server
"""
# The DLM of 6.1 copies a message into a structure whose size the compiler mistakes, and warns once.
HARMLESS = re.compile(r"WARNING: [^\n]* dlm_add_requestqueue.*?(---\[ end trace|\Z)", re.S)
# A connection that comes while the DLM is closing all of them leaks, which a later DLM warns of.
LATE_CONNECTION = re.compile(r"(cluster is down, exiting.*?)WARNING: [^\n]* connection_release.*", re.S)
# What errors=panic asks for.
GFS2_PANIC = re.compile(r"Kernel panic - not syncing: GFS2: .*", re.S)


class Server(Machine):
    """gw1 is node 1 at 192.0.2.1, and so on."""

    def __init__(self, cluster, number, kernel):
        super().__init__(kernel, [f"{disk},discard=unmap" for disk in cluster.disks], cpus=1,
                         memory=1024, **cluster.hub.plug(number))
        self.cluster, self.number, self.node = cluster, number, number + 1
        self.name, self.corosync_started, self.lacks_state_disk = f"gw{self.node}", False, False
        self.qemu_arguments += ["-monitor", f"unix:{self.directory}/monitor,server=on,wait=off"]

    def power_on(self):
        """A bare server: it has a name, an address and the device nodes that udev would make."""
        self.corosync_started = self.lacks_state_disk = False
        # QEMU dies with the thread that started it.
        self.cluster.starters.submit(self.boot).result()
        self.sh(f"echo {self.name} >/proc/sys/kernel/hostname && ip link set eth1 up && "
                f"ip address add 192.0.2.{self.node}/24 dev eth1 && "
                "mkdir -p /dev/misc /etc/dlm /run/lock && mkfifo /run/fence-request /run/fence-answer && "
                "for name in control monitor plock; do ln -s ../dlm-$name /dev/misc/; done && "
                f"ln -s ../dlm_plock /dev/misc/ && ln -s {STATE_DISK} {STATE_LINK}")
        if self.kernel == "6.1":
            self.write("/proc/sys/kernel/panic_on_warn", 0)
        threading.Thread(target=self._fence_on_request, args=(self.process,), daemon=True).start()

    def console(self):
        text = LATE_CONNECTION.sub(r"\1", HARMLESS.sub("", super().console()))
        return GFS2_PANIC.sub("", text) if self.lacks_state_disk else text

    def lose_state_disk(self):
        """All I/O to it fails, until the next boot."""
        self.lacks_state_disk = True
        self.tell_qemu(f"drive_del {qemu.drive_id(0)}")

    @contextlib.contextmanager
    def slow_state_disk(self):
        """It serves ten requests a second."""
        throttle = f"block_set_io_throttle {qemu.drive_id(0)} 0 0 0 {{}} 0 0"
        self.tell_qemu(throttle.format(10))
        try:
            yield
        finally:
            self.tell_qemu(throttle.format(0))

    def tell_qemu(self, command):
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.connect(f"{self.directory}/monitor")
            monitor.sendall(f"{command}\n".encode())
            said = b""
            while said.count(b"(qemu)") < 2 and (more := monitor.recv(4096)):
                said += more

    def _fence_on_request(self, process):
        with contextlib.suppress(GuestDied):
            while process.poll() is None:
                victim = self.cluster.servers[int(self.call("read", "/run/fence-request", patience=None)) - 1]
                self.cluster.condemned.add(victim)
                self.cluster.may_fence.wait()
                # Of two that ask for each other's end, the first wins.
                with self.cluster.power_switch:
                    self.cluster.condemned.discard(victim)
                    if process.poll() is None:
                        # One that has lost its power since, and is only booting, may go on.
                        if victim.corosync_started:
                            victim.cut_power()
                        self.cluster.fenced.append(victim.node)
                        self.write("/run/fence-answer", "\n")

    def receive_modules(self, built, directory):
        for name in "lio_pr.ko", "lio_pr_dlm.ko":
            self.write(f"{directory}/{name}", (built / name).read_bytes())

    def load(self, cluster=True, directory="/payload", parameters=None):
        if parameters is None:
            parameters = f"state_device={STATE_LINK}" if cluster and self.cluster.device else ""
        self.sh("modprobe -a target_core_mod dlm && "
                f"insmod {directory}/lio_pr.ko cluster={int(cluster)} {parameters}" +
                f" && insmod {directory}/lio_pr_dlm.ko" * cluster)

    def unload(self):
        self.sh("rmmod lio_pr_dlm; rmmod lio_pr")

    def start_corosync(self):
        servers, self.corosync_started = self.cluster.servers, True
        self.write("/etc/corosync/corosync.conf", COROSYNC.format(
            int(len(servers) == 2), "".join(NODE.format(each.node) for each in servers)))
        self.sh("corosync >/dev/null 2>&1")
        wait_for(lambda: self.run("corosync-quorumtool -s").returncode == 0, "quorum")

    def start_dlm(self, fencing=True, delay=int(PATIENCE * 0.75)):
        """Startup fencing gives the others time to start. Later fences need no delay."""
        def is_ready():
            status = self.run("dlm_tool status").stdout
            return "quorate 1" in status and f"node {self.node} M" in status and "startup" not in status

        self.write("/etc/dlm/dlm.conf", DLM.format(delay, int(fencing)))
        self.sh("dlm_controld >/dev/null 2>&1")
        wait_for(is_ready, "dlm_controld")
        self.write("/etc/dlm/dlm.conf", DLM.format(0, int(fencing)))
        self.sh("dlm_tool reload_config")

    def stop(self, daemon, signal="TERM"):
        process = self.read({"corosync": "/run/corosync.pid",
                             "dlm": "/run/dlm_controld/dlm_controld.pid"}[daemon])
        self.sh(f"kill -{signal} {process}")
        # Nothing here reaps it.
        wait_for(lambda: self.run(f"grep -q '^State:.[^Z]' /proc/{process}/status").returncode,
                 f"{daemon} to stop")

    def mount(self):
        """Of two mounts at the same moment, GFS2 can refuse one.

        With a state device, an idle lockspace takes the mount's place. It keeps the DLM's connections open
        between tests, since the DLM can warn when several servers close theirs at once.
        """
        if self.cluster.device:
            self.sh("ln -sf ../dlm_idle /dev/misc/ && dlm_tool join idle")
            return
        mount = f"mkdir -p {STATE_ROOT} && mount -t gfs2 -o {MOUNT_OPTIONS} {STATE_DISK} {STATE_ROOT}"
        try:
            self.sh(mount)
        except RuntimeError as error:
            if "temporarily unavailable" not in str(error):
                raise
            self.sh(mount)

    def unmount(self):
        """On 6.1 it would wait for the others to forget the directories that earlier tests removed."""
        if self.cluster.device:
            self.sh("dlm_tool leave idle")
            return
        others = [server for server in self.cluster.servers if server is not self and server.alive]
        self.cluster.each(lambda server: server.write("/proc/sys/vm/drop_caches", 2), others)
        self.sh(f"umount {STATE_ROOT}")

    def bring_up(self):
        self.power_on()
        self.load()
        self.start_corosync()
        self.start_dlm()


class Cluster:
    """Leaving it cuts all power. While may_fence is clear, the servers in condemned await a fence.

    The state is on a "device", or on "gfs2", and then the attribute device is None.
    """

    def __init__(self, kernels, hosts=0, state="device"):
        self.scratch = tempfile.TemporaryDirectory(prefix="lio-pr-")
        self.disks = [pathlib.Path(self.scratch.name, name) for name in ("state", "disk0", "disk1")]
        for disk, size in zip(self.disks, (STATE_SIZE, SIZE, SIZE)):
            with open(disk, "wb") as file:
                file.truncate(size)
        self.state, self.device = state, {"device": StateDevice(self.disks[0]), "gfs2": None}[state]
        self.hub = Hub(len(kernels) + hosts)
        self.starters = concurrent.futures.ThreadPoolExecutor(len(kernels) + hosts)
        self.may_fence, self.power_switch, self.fenced = threading.Event(), threading.Lock(), []
        self.condemned = set()
        self.may_fence.set()
        guests = [Server(self, number, kernel)
                  for number, kernel in enumerate([*kernels, *kernels[:1] * hosts])]
        self.servers, self.hosts = guests[:len(kernels)], guests[len(kernels):]

    def each(self, function, servers=None):
        """Calls it for each server at once, and lists the results."""
        with concurrent.futures.ThreadPoolExecutor(len(self.servers + self.hosts)) as pool:
            return list(pool.map(function, self.servers if servers is None else servers))

    def form(self):
        first = self.servers[0]
        self.each(Server.bring_up)
        if self.device:
            self.device.format()
            self.each(Server.mount)
            return self
        first.sh(f"mkfs.gfs2 -O -K -p lock_dlm -t storage:lio-pr -j {len(self.servers)} -J 8 {STATE_DISK}")
        self.each(Server.mount)
        first.call("write", f"{STATE_ROOT}/.cluster", b"")
        return self

    def revive(self):
        """Starts the servers that have no power."""
        dead = [server for server in self.servers if not server.alive]
        for server in dead:
            server.check_console()
        self.hub.cut_off.clear()
        self.each(Server.bring_up, dead)
        self.each(Server.mount, dead)

    @contextlib.contextmanager
    def frozen(self):
        """Their clocks stop too, so that none misses another."""
        self.each(lambda server: server.tell_qemu("stop"))
        try:
            yield
        finally:
            self.each(lambda server: server.tell_qemu("cont"))

    def forget_state(self):
        if self.device:
            self.device.format()
        else:
            next(server for server in self.servers if server.alive).sh(f"rm -rf {STATE_ROOT}/*")

    def wipe_data(self):
        for disk in self.disks[1:]:
            with open(disk, "r+b") as file:
                file.write(bytes(SIZE))

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.may_fence.set()
        with contextlib.ExitStack() as stack:
            for end in self.scratch.cleanup, self.starters.shutdown, self.hub.close:
                stack.callback(end)
            for guest in self.servers + self.hosts:
                stack.callback(guest.__exit__, kind)
