# SPDX-License-Identifier: GPL-2.0-only
"""fence.py KERNEL [--shell]: fences a host in a guest, and shows each command and its output."""
import sys

from harness import clients
from harness.lab import TARGET, Lab
from harness.machine import BootFailed, Machine
from narration import say, show


def demonstrate(machine: Machine) -> None:
    lab = Lab(machine, ours=False)
    machine.once("mkdir -p /run/dbus && dbus-daemon --system")
    machine.sh("echo gw1 >/proc/sys/kernel/hostname")
    say("Load the module, and export a LUN as always.")
    show(machine, "insmod /payload/lio_pr.ko")
    tpg = f"/iscsi/{TARGET}/tpg1"
    for command in ("/backstores/fileio create disk0 /tmp/disk0 16M", f"/iscsi create {TARGET}",
                    f"{tpg}/luns create /backstores/fileio/disk0",
                    f"{tpg} set attribute generate_node_acls=1 demo_mode_write_protect=0"):
        show(machine, f"targetcli {command}")

    say("Two hosts log in over loopback with open-iscsi.")
    a, b = (clients.open_iscsi(lab, host).device for host in "ab")
    print(f"Host a has the LUN as {a}, and host b as {b}.")
    write = f"sg_raw -s 512 -i /dev/zero {b} 2a 0 0 0 0 0 0 0 1 0"

    say("Both register, and a reserves: only registrants may write.")
    show(machine, f"sg_persist -n --out --register --param-sark=0xa {a}")
    show(machine, f"sg_persist -n --out --register --param-sark=0xb {b}")
    show(machine, f"sg_persist -n --out --reserve --param-rk=0xa --prout-type=5 {a}")
    show(machine, f"sg_persist -n --read-keys {b}")
    show(machine, f"sg_persist -n --read-reservation {b}")
    show(machine, write)

    say("a fences b.")
    show(machine, "sg_persist -n --out --preempt-abort --param-rk=0xa --param-sark=0xb "
                  f"--prout-type=5 {a}")
    show(machine, f"sg_persist -n --read-keys {a}")

    say("b hears that it was preempted, and then its writes are refused.")
    show(machine, write, clients.UNIT_ATTENTION)
    show(machine, write, clients.CONFLICT)

    say("The administrator's view.")
    show(machine, "lio-pr show disk0")

    say("Why is b refused, and who did it?")
    show(machine, "lio-pr why disk0")
    show(machine, "lio-pr history disk0")


def main(kernel: str, shell: str = "") -> None:
    say(f"Booting Debian's {kernel} kernel in QEMU.")
    with Machine(kernel) as machine:
        demonstrate(machine)
        if shell:
            say("This shell is in the guest. Leave it to power the guest off.")
            machine.shell()
        else:
            say("make demo-shell does the same, and leaves you in a shell in the guest.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except BootFailed as failure:
        sys.exit(f"error: {failure}")
