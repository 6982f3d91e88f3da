# SPDX-License-Identifier: GPL-2.0-only
"""QEMU's command line for a Machine."""
from .paths import OWN_KERNELS, cache_entry

KERNEL_OPTIONS = ("loglevel=5 panic=-1 oops=panic panic_on_warn=1 mitigations=off "
                  "sysctl.kernel.hung_task_panic=1 log_buf_len=4M cryptomgr.notests "
                  "net.ifnames=0")
FIRST_SLOT = 3
BOARD_OPTIONS = {"amd64": "console=ttyS0 no_timer_check", "arm64": "console=ttyAMA0"}


def _board(machine, accel):
    # With several threads, QEMU 7.2 mishandles a kernel that patches its own text.
    options = ["-accel", "kvm" if accel == "kvm" else "tcg,thread=single",
               *["-icount", "shift=0"] * (machine.counting or (machine.slow_clock and accel != "kvm")),
               "-smp", str(machine.cpus), "-m", str(machine.memory),
               "-nodefaults", "-display", "none", "-no-reboot",
               "-serial", f"file:{machine.directory}/console"]
    if machine.architecture == "arm64":
        return ["qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72", *options]
    # After an interrupt, its CMPXCHG16B can leave an operand in the flags. Counts need the real code.
    options += ["-cpu", "qemu64,-cx16"] * (accel != "kvm" and not machine.counting)
    return ["qemu-system-x86_64", "-machine", "q35,sata=off,smbus=off", *options,
            "-serial", f"unix:{machine.directory}/terminal,server=on,wait=off"]


def _kernel(machine, files):
    options = f"{BOARD_OPTIONS[machine.architecture]} {KERNEL_OPTIONS}"
    init = "with-systemd" if machine.systemd_root else "init"
    start = f"tar xf /dev/vdb -C / --keep-directory-symlink; exec /payload/{init}"
    if machine.kernel in OWN_KERNELS:
        return ["-kernel", files / "vmlinuz", "-append",
                f'{options} root=/dev/vda rw init=/bin/sh -- -c "mount -t devtmpfs dev /dev; {start}"']
    return ["-kernel", files / "vmlinuz", "-initrd", files / "initrd", "-append",
            f'{options} -- /bin/sh -c "{start}"']


def drive_id(index):
    """Of one of a Machine's own disks, which follow the root and the payload."""
    return f"slot{FIRST_SLOT + 2 + index}"


def _disks(drives, first_slot):
    """The guest names its disks in the order of their slots. udev makes links from the serials."""
    for slot, drive in enumerate(drives, first_slot):
        kind = "qcow2" if ".qcow2," in drive else "raw"
        yield from ("-drive", f"if=none,id=slot{slot},format={kind},{drive}",
                    "-device", f"virtio-blk-pci,drive=slot{slot},serial=slot{slot},addr={slot:x}")


def command(machine, accel):
    files = cache_entry("guest-kernel", machine.kernel)
    image = files if machine.architecture == "arm64" else cache_entry("guest-image")
    drives = [f"file={machine.systemd_root},cache=unsafe" if machine.systemd_root else
              f"file={image}/root.img,snapshot=on",
              f"file={machine.directory}/payload.tar,readonly=on",
              *(f"file={disk},file.locking=off" for disk in machine.disks)]
    modules = [f"file={image},readonly=on" for image in files.glob("modules.img")]
    forwards = "".join(f",hostfwd=tcp:127.0.0.1:{port}-10.0.2.15:{3260 + index}"
                       for index, port in enumerate(machine.ports))
    return [*_board(machine, accel), *_kernel(machine, files),
            "-netdev", f"user,id=host,restrict=on{forwards}",
            "-device", "virtio-net-pci,netdev=host,romfile=",
            "-chardev", f"socket,id=agent,path={machine.directory}/agent",
            "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent",
            *_disks(drives, FIRST_SLOT), *_disks(modules, 30), *machine.qemu_arguments]
