# SPDX-License-Identifier: GPL-2.0-only
"""cluster.py KERNEL: sets up two servers as the manual says, fences a host, drains a server, kills one."""
import sys

from harness import clients
from harness.machine import BootFailed, wait_for
from harness.systemd_cluster import EXAMPLE, MULTIPATH, SystemdCluster, SystemdGuest, blocks
from narration import say, show

WRITE = f"dd if=/dev/zero of={MULTIPATH} bs=4k count=100 oflag=direct"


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


def show_paths(host: SystemdGuest, usable: int) -> None:
    wait_for(lambda: host.run("multipath -ll").stdout.count("active ready") == usable, f"{usable} path(s)")
    show(host, "multipath -ll", prompt="node1")


def drain_and_resume(cluster: SystemdCluster) -> None:
    (gw1, gw2), (host,) = cluster.servers, cluster.hosts
    say("gw1 is drained for maintenance, and node1 writes through gw2, which now cannot be drained.")
    show(gw1, "lio-pr cluster drain", prompt="gw1")
    show(host, WRITE, prompt="node1")
    show_paths(host, 1)
    show(gw2, "lio-pr cluster drain", 1, "gw2")
    show(gw1, "lio-pr cluster resume", prompt="gw1")
    show_paths(host, 2)


def demonstrate(cluster: SystemdCluster) -> None:
    (gw1, gw2), (host,) = cluster.servers, cluster.hosts
    cluster.power_on()
    follow_the_manual(cluster)
    show_paths(host, 2)
    drain_and_resume(cluster)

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
    show(host, WRITE, prompt="node1")
    wait_for(lambda: cluster.fenced == [2] and "gw2 is down" in gw1.run("lio-pr cluster status").stdout,
             "gw1 to recover")
    show(gw1, "lio-pr cluster status", 1, "gw1")
    # This takes the unit attention that tells of gw2's loss.
    gw1.run(f"sg_turs {first}")
    show(gw1, write, clients.CONFLICT, "node2")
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
