# SPDX-License-Identifier: GPL-2.0-only
"""A QEMU guest, and the channel to the agent in it."""
import concurrent.futures
import contextlib
import ctypes
import functools
import itertools
import marshal
import os
import pathlib
import re
import select
import shutil
import signal
import socket
import subprocess
import tarfile
import tempfile
import termios
import threading
import time
import tty

TOP = pathlib.Path(__file__).resolve().parents[2]
BUILD = TOP / "build"
PATIENCE = int(os.environ.get("LIO_PR_PATIENCE", 120))

# The kernel is also told to panic on each of these that it can.
TROUBLE = re.compile(r"Oops|BUG:|WARNING:|Call Trace:|Kernel panic|UBSAN:|blocked for more than")


class GuestDied(Exception):
    pass


@functools.cache
def cache_entry(script):
    return pathlib.Path(subprocess.check_output([TOP / "scripts" / script], text=True).strip())


def accelerator(counting):
    if counting:
        return ["-accel", "tcg,thread=single", "-icount", "shift=0"]
    # With several threads, QEMU 7.2 mishandles a kernel that patches its own text.
    if os.access("/dev/kvm", os.R_OK | os.W_OK):
        return ["-accel", "kvm", "-accel", "tcg,thread=single"]
    return ["-accel", "tcg,thread=single"]


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def die_with_parent():
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)


@contextlib.contextmanager
def raw_input_mode():
    saved = os.isatty(0) and termios.tcgetattr(0)
    try:
        if saved:
            tty.setraw(0)
        yield
    finally:
        if saved:
            termios.tcsetattr(0, termios.TCSADRAIN, saved)


def wait_for(condition, what, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


class Machine:
    """Its root disk forgets at power-off. The disks given, /dev/vdc and on, do not.

    With systemd_root it boots systemd from that image, and has nothing of the project's in it.
    """

    def __init__(self, kernel, disks=(), cpus=2, counting=False, systemd_root=None):
        self.kernel, self.disks, self.cpus = kernel, disks, cpus
        self.counting, self.systemd_root = counting, systemd_root
        self.scratch = tempfile.TemporaryDirectory(prefix="lio-pr-")
        self.directory = pathlib.Path(self.scratch.name)
        self.process = None
        self.services = set()
        self._pack_payload()

    def _pack_payload(self):
        with tarfile.open(self.directory / "payload.tar", "w") as tar:
            tar.add(TOP / "tests/harness/inside", "payload")
            if self.systemd_root:
                return
            tar.add(BUILD / self.kernel / "lio_pr.ko", "payload/lio_pr.ko")
            tar.add(BUILD / "lio-pr", "usr/local/sbin/lio-pr")
            if self.kernel == "debug":
                tar.add(cache_entry("debug-kernel") / "lib/modules", "usr/lib/modules")

    def _kernel_arguments(self):
        options = ("console=ttyS0 loglevel=5 panic=-1 oops=panic panic_on_warn=1 mitigations=off "
                   "sysctl.kernel.hung_task_panic=1 log_buf_len=4M cryptomgr.notests "
                   "net.ifnames=0 no_timer_check")
        init = "with-systemd" if self.systemd_root else "init"
        start = f"tar xf /dev/vdb -C / --keep-directory-symlink; exec /payload/{init}"
        if self.kernel == "debug":
            return ["-kernel", cache_entry("debug-kernel") / "vmlinuz", "-append",
                    f'{options} root=/dev/vda rw init=/bin/sh -- -c '
                    f'"mount -t devtmpfs dev /dev; {start}"']
        files = cache_entry("guest-image") / self.kernel
        return ["-kernel", files / "vmlinuz", "-initrd", files / "initrd", "-append",
                f'{options} -- /bin/sh -c "{start}"']

    def _command(self):
        forwards = "".join(f",hostfwd=tcp:127.0.0.1:{port}-10.0.2.15:{3260 + index}"
                           for index, port in enumerate(self.ports))
        drives = [f"file={self.systemd_root},cache=unsafe" if self.systemd_root else
                  f"file={cache_entry('guest-image')}/root.img,snapshot=on",
                  f"file={self.directory}/payload.tar,readonly=on",
                  *(f"file={disk},file.locking=off" for disk in self.disks)]
        return [
            "qemu-system-x86_64", *accelerator(self.counting), "-smp", str(self.cpus), "-m", "2048",
            "-machine", "q35,sata=off,smbus=off",
            "-nodefaults", "-display", "none", "-no-reboot", *self._kernel_arguments(),
            "-serial", f"file:{self.directory}/console",
            "-serial", f"unix:{self.directory}/terminal,server=on,wait=off",
            *itertools.chain(*(("-drive", f"if=virtio,format=raw,{each}") for each in drives)),
            "-nic", f"user,model=virtio-net-pci,restrict=on{forwards}",
            "-chardev", f"socket,id=agent,path={self.directory}/agent",
            "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent"]

    def boot(self):
        self.ports = free_ports(2)
        self.services.clear()
        path = self.directory / "agent"
        path.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(str(path))
            server.listen()
            server.settimeout(PATIENCE)
            self.process = subprocess.Popen(self._command(), preexec_fn=die_with_parent,
                                            stdin=subprocess.DEVNULL)
            self.channel = server.accept()[0]
        self.numbers = itertools.count(1)
        self.sending = threading.Lock()
        self.pending = {0: concurrent.futures.Future()}
        ready = self.pending[0]
        threading.Thread(target=self._receive, args=(self.channel, self.pending),
                         daemon=True).start()
        ready.result(5 * PATIENCE)
        return self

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

    def shell(self):
        """Joins our terminal to a shell in the guest, until that ends."""
        columns, rows = shutil.get_terminal_size()
        with socket.socket(socket.AF_UNIX) as terminal, raw_input_mode():
            terminal.connect(f"{self.directory}/terminal")
            running = self.start("run", f"stty -F /dev/ttyS1 rows {rows} cols {columns}; cd; "
                                 "setsid --ctty --wait bash --login </dev/ttyS1 >/dev/ttyS1 2>&1")
            # What is typed before the shell's first prompt would be lost.
            select.select([terminal], [], [], PATIENCE)
            sources = [terminal, 0]
            while not running.done():
                ready = select.select(sources, [], [], 0.2)[0]
                if terminal in ready:
                    os.write(1, terminal.recv(4096))
                if 0 in ready:
                    typed = os.read(0, 4096)
                    terminal.sendall(typed or b"exit\n")
                    sources = sources if typed else [terminal]

    def console(self):
        path = self.directory / "console"
        return path.read_text(errors="replace") if path.exists() else ""

    def last_words(self):
        text = self.console()
        trouble = TROUBLE.search(text)
        return text[max(0, trouble.start() - 500):][:10000] if trouble else text[-3000:]

    def check_console(self):
        if TROUBLE.search(self.console()):
            raise GuestDied(self.last_words())

    @property
    def alive(self):
        return self.process is not None and self.process.poll() is None

    def cut_power(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            return self.boot()
        except BaseException:
            self.cut_power()
            raise

    def __exit__(self, kind, *_):
        self.cut_power()
        try:
            if not kind:
                self.check_console()
        finally:
            self.scratch.cleanup()
