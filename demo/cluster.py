# SPDX-License-Identifier: GPL-2.0-only
"""cluster.py KERNEL: sets up two servers as the manual says, fences a host, and kills a server."""
import re
import sys

from harness import clients
from harness.cluster import DATA_DISKS, STATE_DISK, Cluster, Server
from harness.machine import TOP, BootFailed, wait_for
from narration import say, show

EXAMPLE = "iqn.2026-01.org.example"
MULTIPATH = "/dev/mapper/mpatha"


def prepare(guest: Server) -> None:
    """What the packages and systemd would provide."""
    guest.power_on()
    guest.corosync_started = True
    guest.call("make_directory", "/etc/modprobe.d")
    guest.write("/etc/modprobe.d/payload.conf", "".join(
        f"install {name} modprobe {needs} && insmod /payload/{name}.ko $CMDLINE_OPTS\n"
        for name, needs in (("lio_pr", "target_core_mod"), ("lio_pr_dlm", "dlm"))))
    name = f"{EXAMPLE}:node{1 if guest in guest.cluster.hosts else 2}"
    guest.sh("ln -s /payload/systemctl /usr/local/sbin && mkdir -p /run/dbus && dbus-daemon --system && "
             f"echo InitiatorName={name} >/etc/iscsi/initiatorname.iscsi")


def follow_the_manual(cluster: Cluster) -> None:
    places = {"both servers": cluster.servers, "gw1": cluster.servers[:1], "the host": cluster.hosts}
    manual = (TOP / "Documentation/admin/cluster.md").read_text()
    for place, commands in re.findall(r"`{3}sh\n# on (.*?)\n(.*?)`{3}", manual, re.S):
        def run(guest: Server) -> str:
            return guest.sh(f"NODE={guest.node} DISK={DATA_DISKS[0]} STATE_DISK={STATE_DISK} "
                            "FENCE_AGENT=/payload/fence-server sh -e", commands.encode(), 600)

        say(f"On {place}:")
        print(commands, end="", flush=True)
        in_turn = place == "one server after the other"
        output, *_ = map(run, cluster.servers) if in_turn else cluster.each(run, places[place])
        print(output if "lio-pr" in commands.split() else "", end="")


def log_in(guest: Server, server: Server) -> str:
    before = set(guest.call("entries", "/sys/block", "sd"))
    node = f"iscsiadm -m node -T {EXAMPLE}:storage -p 192.0.2.{server.node}"
    guest.sh(f"{node} -o new && {node} --login")
    name, = wait_for(lambda: set(guest.call("entries", "/sys/block", "sd")) - before, "a disk")
    wait_for(lambda: not guest.run(f"sg_turs /dev/{name}").returncode, "the disk to be ready")
    return f"/dev/{name}"


def demonstrate(cluster: Cluster) -> None:
    (gw1, gw2), (host,) = cluster.servers, cluster.hosts
    cluster.each(prepare, [gw1, gw2, host])
    follow_the_manual(cluster)
    wait_for(lambda: host.run("multipath -ll").stdout.count("active ready") == 2, "both paths")
    show(host, "multipath -ll", prompt="node1")

    gw1.sh("systemctl restart iscsid")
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
    say(f"Booting two servers and a host with Debian's {kernel} kernel in QEMU.")
    with Cluster([kernel] * 2, hosts=1) as cluster:
        demonstrate(cluster)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except BootFailed as failure:
        sys.exit(f"error: {failure}")
