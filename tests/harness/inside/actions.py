# SPDX-License-Identifier: GPL-2.0-only
"""What the host can ask of a guest. LIO is set up through configfs: targetcli takes seconds."""
import os

LIO = "/sys/kernel/config/target"


def run(command, stdin=b""):
    import subprocess
    done = subprocess.run(["sh", "-c", command], input=stdin, capture_output=True)
    return done.returncode, done.stdout, done.stderr


def read(path, offset=0, size=-1):
    with open(path, "rb") as file:
        if offset:
            file.seek(offset)
        return file.read(size)


def write(path, data):
    data = data if isinstance(data, bytes) else str(data).encode()
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
    try:
        while data:
            data = data[os.write(file, data):]
    finally:
        os.close(file)


def write_at(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def entries(path, prefix=""):
    names = os.listdir(path) if os.path.isdir(path) else []
    return sorted(name for name in names if name.startswith(prefix))


def read_tree(top, suffix):
    """The files whose names end so, by their paths below top."""
    return {f"{directory}/{name}"[len(top) + 1:]: read(f"{directory}/{name}")
            for directory, _, names in os.walk(top) for name in names if name.endswith(suffix)}


def make_backstore(name, control, serial, attributes):
    path = f"{LIO}/core/{name}"
    os.makedirs(path)
    write(f"{path}/control", control)
    write(f"{path}/enable", 1)
    if serial:
        write(f"{path}/wwn/vpd_unit_serial", serial)
    for key, value in attributes.items():
        write(f"{path}/attrib/{key}", value)


def _map_to_acl(tpg, acl, lun):
    os.mkdir(f"{tpg}/acls/{acl}/{lun}")
    os.symlink(f"{tpg}/lun/{lun}", f"{tpg}/acls/{acl}/{lun}/link")


def map_lun(tpg, lun, backstore):
    os.mkdir(f"{tpg}/lun/lun_{lun}")
    os.symlink(f"{LIO}/core/{backstore}", f"{tpg}/lun/lun_{lun}/link")
    for acl in entries(f"{tpg}/acls"):
        _map_to_acl(tpg, acl, f"lun_{lun}")


def make_acl(tpg, name):
    os.mkdir(f"{tpg}/acls/{name}")
    for lun in entries(f"{tpg}/lun"):
        _map_to_acl(tpg, name, lun)


def map_luns(tpg, backstores):
    for lun, backstore in enumerate(backstores):
        map_lun(tpg, lun, backstore)


def make_iscsi_tpg(target, tag, rtpi, acls, port=None):
    """With no ACLs, anyone may log in."""
    tpg = f"{LIO}/iscsi/{target}/tpgt_{tag}"
    os.makedirs(tpg)
    os.mkdir(f"{tpg}/np/0.0.0.0:{port or 3259 + tag}")
    write(f"{tpg}/attrib/authentication", 0)
    write(f"{tpg}/attrib/demo_mode_write_protect", 0)
    write(f"{tpg}/attrib/generate_node_acls", int(not acls))
    for name in acls:
        os.mkdir(f"{tpg}/acls/{name}")
        write(f"{tpg}/acls/{name}/attrib/dataout_timeout", 60)
    if os.path.exists(f"{tpg}/rtpi"):
        write(f"{tpg}/rtpi", rtpi)
    write(f"{tpg}/enable", 1)
    return tpg


def make_loopback_tpg(target, initiator):
    tpg = f"{LIO}/loopback/{target}/tpgt_1"
    os.makedirs(tpg)
    write(f"{tpg}/nexus", initiator)
    return tpg


def make_tpg(target, acls, settings, backstores):
    tpg = f"{LIO}/{target}/tpgt_1"
    os.makedirs(tpg)
    for name in acls:
        os.mkdir(f"{tpg}/acls/{name}")
    for key, value in settings.items():
        write(f"{tpg}/{key}", value)
    map_luns(tpg, backstores)
    return tpg


def _remove_with_links(path):
    """LIO reads a mapping after it has handed it to RCU to free. So this thread must not be preempted."""
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    for name in entries(path):
        if os.path.islink(f"{path}/{name}"):
            os.unlink(f"{path}/{name}")
    os.rmdir(path)


def unmap_lun(tpg, lun):
    for acl in entries(f"{tpg}/acls"):
        if os.path.isdir(f"{tpg}/acls/{acl}/lun_{lun}"):
            _remove_with_links(f"{tpg}/acls/{acl}/lun_{lun}")
    _remove_with_links(f"{tpg}/lun/lun_{lun}")


def remove_acl(tpg, name):
    for lun in entries(f"{tpg}/acls/{name}", "lun_"):
        _remove_with_links(f"{tpg}/acls/{name}/{lun}")
    os.rmdir(f"{tpg}/acls/{name}")


def remove_tpg(tpg):
    if os.path.exists(f"{tpg}/enable") and read(f"{tpg}/enable").strip() == b"1":
        write(f"{tpg}/enable", 0)
    for lun in entries(f"{tpg}/lun"):
        unmap_lun(tpg, lun[len("lun_"):])
    for group in "acls", "np":
        for name in entries(f"{tpg}/{group}"):
            os.rmdir(f"{tpg}/{group}/{name}")
    os.rmdir(tpg)


def remove_target(target):
    for tpg in entries(target, "tpgt_"):
        remove_tpg(f"{target}/{tpg}")
    os.rmdir(target)


def remove_backstore(name):
    os.rmdir(f"{LIO}/core/{name}")


def clear_lio():
    for fabric in "iscsi", "loopback", "srpt", "fc", "vhost":
        for target in entries(f"{LIO}/{fabric}", ("iqn.", "naa.", "fc.", "0x", "20:")):
            remove_target(f"{LIO}/{fabric}/{target}")
    for hba in set(entries(f"{LIO}/core")) - {"alua"}:
        for name in set(entries(f"{LIO}/core/{hba}")) - {"hba_info", "hba_mode"}:
            remove_backstore(f"{hba}/{name}")
        os.rmdir(f"{LIO}/core/{hba}")


def empty_directory(path):
    for name in entries(path):
        child = f"{path}/{name}"
        if os.path.isdir(child) and not os.path.islink(child):
            empty_directory(child)
            os.rmdir(child)
        else:
            os.unlink(child)


def make_file(path, size):
    with open(path, "ab") as file:
        file.truncate(size)


def mappings(prefix):
    names = (read(f"/sys/block/{device}/dm/name") for device in entries("/sys/block", "dm-"))
    return [name.decode().strip() for name in names if name.decode().startswith(prefix)]


def make_directory(path):
    os.makedirs(path, exist_ok=True)


def find_disk(pattern):
    import glob
    for path in glob.glob(f"{pattern}/block/*/bdi"):
        return path.split("/")[-2]


def ioctl(device, request, argument):
    import fcntl
    with open(device, "r+b", 0) as file:
        return fcntl.ioctl(file, request, bytearray(argument))


def stacks(*modules):
    """One line for each stack that has a function of one of the modules, with the count of such tasks."""
    counts = {}
    for task in filter(str.isdigit, entries("/proc")):
        for thread in entries(f"/proc/{task}/task"):
            try:
                text = read(f"/proc/{task}/task/{thread}/stack").decode()
            except OSError:
                continue
            if any(f"[{module}]" in text for module in modules):
                line = " < ".join(frame.split()[1].partition("+")[0] for frame in text.splitlines())
                counts[line] = counts.get(line, 0) + 1
    return "".join(f"{count} {line}\n" for line, count in sorted(counts.items()))
