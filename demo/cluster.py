# SPDX-License-Identifier: GPL-2.0-only
"""cluster.py KERNEL: sets up two servers as the manual says, fences a host, and kills a server."""
import sys

from harness import clients
from harness.machine import BootFailed, wait_for
from harness.systemd_cluster import EXAMPLE, SystemdCluster, SystemdGuest, blocks
from narration import say, show

MULTIPATH = "/dev/mapper/mpatha"


def follow_the_manual(cluster: SystemdCluster) -> None:
    for place, commands in blocks("cluster.md", "Setting up two servers"):
        say(f"On {place}:")
        print(commands, end="", flush=True)
        output = cluster.type(place, commands)
        print(output if "lio-pr" in commands.split() else "", end="")


def log_in(guest: SystemdGuest, server: SystemdGuest) -> str:
    before = set(guest.call("entries", "/sys/block", "sd"))
    node = f"iscsiadm -m node -T {EXAMPLE}:{server.name} -p 192.0.2.{server.node}"
    guest.sh(f"{node} -o new && {node} --login")
    name, = wait_for(lambda: set(guest.call("entries", "/sys/block", "sd")) - before, "a disk")
    wait_for(lambda: not guest.run(f"sg_turs /dev/{name}").returncode, "the disk to be ready")
    return f"/dev/{name}"


def demonstrate(cluster: SystemdCluster) -> None:
    (gw1, gw2), (host,) = cluster.servers, cluster.hosts
    cluster.power_on()
    follow_the_manual(cluster)
    wait_for(lambda: host.run("multipath -ll").stdout.count("active ready") == 2, "both paths")
    show(host, "multipath -ll", prompt="node1")

    first, second = (log_in(gw1, server) for server in (gw1, gw2))
    say(f"node2 borrows gw1's initiator, and has the LUN as {first} through gw1 and {second} through gw2.")
    write = f"sg_raw -s 512 -i /dev/zero {first} 2a 0 0 0 0 0 0 0 1 0"
    show(host, f"mpathpersist --out --register --param-sark=a {MULTIPATH}", prompt="node1")
    show(host, f"mpathpersist --out --reserve --param-rk=a --prout-type=5 {MULTIPATH}", prompt="node1")
    for path in first, second:
        show(gw1, f"sg_persist -n --out --register --param-sark=b {path}", prompt="node2")
    show(gw1, write, prompt="node2")
    show(gw2, "lio-pr show disk0", prompt="gw2")

    say("node1 fences node2 through gw2. node2 hears of it from gw1, and is refused there.")
    path = host.sh("readlink -f /dev/disk/by-path/ip-192.0.2.2:*-lun-0").strip()
    show(host, f"sg_persist -n --out --preempt-abort --param-rk=a --param-sark=b --prout-type=5 {path}",
         prompt="node1")
    show(gw1, write, clients.UNIT_ATTENTION, "node2")
    show(gw1, write, clients.CONFLICT, "node2")

    say("gw2 loses its power. node1's writes go on, and node2 stays out.")
    gw2.cut_power()
    show(host, f"dd if=/dev/zero of={MULTIPATH} bs=4k count=100 oflag=direct", prompt="node1")
    show(gw1, write, clients.CONFLICT, "node2")
    wait_for(lambda: cluster.fenced == [2] and not gw1.run("lio-pr cluster status").returncode,
             "gw1 to recover")
    show(gw1, "lio-pr cluster status", prompt="gw1")
    show(gw1, f"sg_persist -n --read-keys {first}", prompt="node2")


def main(kernel: str) -> None:
    say(f"Booting two servers and a host with Debian's {kernel} kernel and systemd in QEMU.")
    with SystemdCluster([kernel] * 2) as cluster:
        demonstrate(cluster)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except BootFailed as failure:
        sys.exit(f"error: {failure}")
