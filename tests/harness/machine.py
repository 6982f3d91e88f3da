# SPDX-License-Identifier: GPL-2.0-only
"""A QEMU guest, and the channel to the agent in it."""
import concurrent.futures
import contextlib
import ctypes
import itertools
import marshal
import os
import pathlib
import re
import select
import signal
import socket
import subprocess
import sys
import tarfile
import tempfile
import threading
import time

from . import accelerator, coverage, qemu, terminal
from .paths import BUILD, OWN_KERNELS, TOP, cache_entry

PATIENCE = int(os.environ.get("LIO_PR_PATIENCE", 120))

# The kernel is also told to panic on each of these that it can.
TROUBLE = re.compile(r"Oops|BUG:|WARNING:|Call [Tt]race:|Kernel panic|UBSAN:|blocked for more than|"
                     r"detected stall")
# What the kernel says when failslab has failed one of vmalloc's own allocations.
INJECTED = re.compile(r"vmalloc error: size \d+, "
                      r"(vm_struct allocation failed|failed to allocated? page array).*?</TASK>", re.S)


class GuestDied(Exception):
    pass


class BootFailed(GuestDied):
    """Its text is all that a user needs to see."""


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def die_with_parent():
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)


def wait_for(condition, what, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def set_deadline(seconds):
    """Fails the test that is running when they have passed. 0 takes that back."""
    def out_of_time(*_):
        raise TimeoutError("the test hangs")

    signal.signal(signal.SIGALRM, out_of_time)
    signal.alarm(seconds)


class Machine:
    """Its root disk forgets at power-off. The disks given, /dev/vdc and on, do not.

    With systemd_root it boots systemd from that image, raw or .qcow2, and gets only the payload.
    memory is in MiB. payload maps paths in the guest to files or directories of ours. Devices in
    qemu_arguments come after the guest's own, and QEMU inherits the descriptors in pass_fds.
    With slow_clock, an emulated guest's clock gives each instruction a nanosecond, however long it takes.
    """

    slow_clock = False

    def __init__(self, kernel, disks=(), cpus=2, counting=False, systemd_root=None, *,
                 memory=2048, payload=None, qemu_arguments=(), pass_fds=()):
        self.kernel, self.disks, self.cpus = kernel, disks, cpus
        self.counting, self.systemd_root, self.memory = counting, systemd_root, memory
        self.qemu_arguments, self.pass_fds = qemu_arguments, pass_fds
        self.architecture = "arm64" if kernel == "arm64" else "amd64"
        self.scratch = tempfile.TemporaryDirectory(prefix="lio-pr-")
        self.directory = pathlib.Path(self.scratch.name)
        self.process = self.counters = None
        self.services = set()
        self.pack_payload(payload or {})

    def pack_payload(self, extra):
        """The guest unpacks it at each boot."""
        files = {"/payload": TOP / "tests/harness/inside"}
        if not self.systemd_root:
            files |= {f"/payload/{path.name}": path for path in (BUILD / self.kernel).glob("*.ko")}
            files |= {f"/usr/local/sbin/{path.name}": path
                      for path in (BUILD / "programs" / self.architecture).glob("*") if path.is_file()}
        if self.kernel in OWN_KERNELS:
            files["/usr/lib/modules"] = cache_entry("guest-kernel", self.kernel) / "lib/modules"
        with tarfile.open(self.directory / "payload.tar", "w") as tar:
            for inside, path in (files | extra).items():
                tar.add(path, inside)

    def boot(self):
        slow = self.counting or self.systemd_root or self.kernel in ("debug", "arm64")
        patience = PATIENCE * (5 if slow else 1)
        chosen = os.environ.get("LIO_PR_ACCEL") or "auto"
        if chosen not in ("auto", "kvm", "tcg"):
            raise BootFailed(f"LIO_PR_ACCEL is {chosen}: choose kvm, tcg or auto")
        if self.counting or self.architecture != "amd64":
            chosen = "tcg"
        known = accelerator.recall() if chosen == "auto" else chosen
        if chosen != "auto" or known == "tcg":
            return self._boot(known, patience)

        try:
            self._boot("kvm", patience if known else min(patience, accelerator.TRIAL_SECONDS))
            accelerator.remember("kvm")
        except BootFailed:
            if known and "kvm" not in self._log("qemu").lower():
                raise
            # A guest that does not boot this way either tells nothing about KVM.
            self._boot("tcg", patience)
            accelerator.remember("tcg")
            print("==> KVM runs no guest here, so guests are emulated; LIO_PR_ACCEL=kvm insists on it",
                  file=sys.stderr)
        return self

    def _boot(self, accel, patience):
        self.ports = free_ports(2)
        self.services.clear()
        self.counters = None
        self.numbers = itertools.count(1)
        self.sending = threading.Lock()
        self.pending = {0: concurrent.futures.Future()}
        ready, deadline = self.pending[0], time.monotonic() + patience
        for name in "agent", "console":
            (self.directory / name).unlink(missing_ok=True)

        with socket.socket(socket.AF_UNIX) as server, open(self.directory / "qemu", "w") as log:
            server.bind(f"{self.directory}/agent")
            server.listen()
            try:
                self.process = subprocess.Popen(
                    qemu.command(self, accel), preexec_fn=die_with_parent, pass_fds=self.pass_fds,
                    stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            except (OSError, subprocess.CalledProcessError) as error:
                raise BootFailed(f"the {self.kernel} guest did not boot: {error}") from None
            while not select.select([server], [], [], 0.1)[0]:
                self._watch_boot(deadline, patience)
            self.channel = server.accept()[0]
        threading.Thread(target=self._receive, args=(self.channel, self.pending),
                         daemon=True).start()
        while not ready.done() or ready.exception():
            self._watch_boot(deadline, patience)
            time.sleep(0.05)
        self.counters = coverage.new_file() if self.kernel == "coverage" else None
        return self

    def _watch_boot(self, deadline, patience):
        if not self.alive:
            cause = f"QEMU ended with status {self.process.returncode}"
        elif accelerator.STOPPED.search(self._log("qemu")):
            cause = "KVM cannot run it; LIO_PR_ACCEL=tcg does without"
        elif time.monotonic() > deadline:
            cause = f"no answer in {patience} seconds; a larger LIO_PR_PATIENCE waits longer"
        else:
            return
        self.cut_power()
        said = [f"  {line}" for line in self._log("qemu").splitlines()[:5]]
        console = [f"  {line}" for line in self.console().splitlines()[-40:]]
        raise BootFailed("\n".join([f"the {self.kernel} guest did not boot: {cause}",
                                    *["QEMU said:"] * bool(said), *said,
                                    "Its console ends with:" if console else "Its console is empty.",
                                    *console]))

    def _receive(self, channel, pending):
        stream = channel.makefile("rb")
        try:
            while header := stream.read(4):
                number, error, value = marshal.loads(stream.read(int.from_bytes(header, "big")))
                if error:
                    pending.pop(number).set_exception(OSError(*error))
                else:
                    pending.pop(number).set_result(value)
        except (OSError, EOFError):
            pass
        channel.close()
        while pending:
            pending.popitem()[1].set_exception(GuestDied(self.last_words()))

    def start(self, action, *args, **keywords):
        """Begins a function of actions.py, and returns the future of its result."""
        number, future = next(self.numbers), concurrent.futures.Future()
        data = marshal.dumps((number, action, args, keywords), 2)
        self.pending[number] = future
        try:
            with self.sending:
                self.channel.sendall(len(data).to_bytes(4, "big") + data)
        except OSError as error:
            raise GuestDied(self.last_words()) from error
        return future

    def call(self, action, *args, patience=PATIENCE, **keywords):
        return self.start(action, *args, **keywords).result(patience)

    def run(self, command, stdin=b"", patience=PATIENCE):
        status, out, err = self.call("run", command, stdin, patience=patience)
        return subprocess.CompletedProcess(command, status, out.decode(errors="replace"),
                                           err.decode(errors="replace"))

    def sh(self, command, stdin=b"", patience=PATIENCE):
        done = self.run(command, stdin, patience)
        if done.returncode:
            raise RuntimeError(f"{command}: status {done.returncode}\n{done.stdout}{done.stderr}")
        return done.stdout

    def once(self, command):
        """Runs a command that starts a service, unless it has run since the boot."""
        if command not in self.services:
            self.sh(command)
            self.services.add(command)

    def read(self, path):
        return self.call("read", path).decode().strip()

    def write(self, path, data):
        self.call("write", path, data)

    def leaks(self):
        """On the debug kernel. An object is reported when it is five seconds old and two scans agree."""
        return self.sh("cd /sys/kernel/debug && sleep 6 && echo scan >kmemleak && "
                       "echo scan >kmemleak && cat kmemleak && echo clear >kmemleak", patience=600)

    def shell(self):
        """Joins our terminal to a shell in the guest, until that ends."""
        terminal.shell(self, PATIENCE)

    def _log(self, name):
        try:
            return (self.directory / name).read_text(errors="replace")
        except FileNotFoundError:
            return ""

    def console(self):
        text = self._log("console")
        return INJECTED.sub("", text) if self.kernel in OWN_KERNELS else text

    def last_words(self):
        text = self.console()
        trouble = TROUBLE.search(text)
        words = text[max(0, trouble.start() - 500):][:10000] if trouble else text[-3000:]
        return words + self._log("qemu")[:1000]

    def trouble(self):
        """The line of the console that begins the kernel's first report, or None."""
        return next(filter(TROUBLE.search, self.console().splitlines()), None)

    def check_console(self):
        if self.trouble():
            raise GuestDied(self.last_words())

    @property
    def alive(self):
        return self.process is not None and self.process.poll() is None

    def save_counters(self):
        """On the coverage kernel: those of gcov since the boot. A guest that does not answer loses them."""
        if (file := self.counters) and self.alive:
            with contextlib.suppress(GuestDied, TimeoutError):
                coverage.save(file, self.call("read_tree", coverage.IN_GUEST, ".gcda", patience=10))

    def cut_power(self):
        self.save_counters()
        self.counters = None
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            return self.boot()
        except BaseException:
            self.cut_power()
            self.scratch.cleanup()
            raise

    def __exit__(self, kind, *_):
        self.cut_power()
        try:
            if not kind:
                self.check_console()
        finally:
            self.scratch.cleanup()
