# SPDX-License-Identifier: GPL-2.0-only
"""What the boot guards and DKMS do, on temporary directories."""
import json
import pathlib
import re
import subprocess

import pytest

SYSTEM = pathlib.Path(__file__).resolve().parents[2] / "packaging/system"
CONF, DEBIAN, RHEL = "etc/dlm/dlm.conf", "etc/default/dlm", "etc/sysconfig/dlm"
DROP_IN = "etc/systemd/system/dlm.service.d/local.conf"
AGENT = "fence_all fence_power\n"
DEVICE = "device ipmi fence_power ip=x\nconnect ipmi node=1\n# spare\nconnect ipmi node=2 port=2\n"
NODES = {"etc/corosync/corosync.conf": "node {\n nodeid: 1\n}\nnode {\n nodeid: 2\n}\n# nodeid: 3\n"}
PACEMAKER = {"proc/7/comm": "pacemakerd\n"}
RUNNING = {"dump_config": "enable_fencing=1\nenable_startup_fencing=0 (cli option)\n"}
CIB = "var/lib/pacemaker/cib/cib.xml"


def enabled(*services):
    return {f"etc/systemd/system/multi-user.target.wants/{name}.service": None for name in services}


def options(text):
    return {DEBIAN: f'DLM_CONTROLD_OPTS="{text}"\n'}


def write(tree, files):
    """None makes a link."""
    for name, text in files.items():
        tree.write(name, text or "")
        if text is None:
            (tree.path / name).unlink()
            (tree.path / name).symlink_to("/dev/null")


@pytest.fixture
def server(tree):
    write(tree, {CONF: AGENT, "dump_config": "", "run/systemd/system/.keep": "", "opt/plain": ""})
    for name in "usr/sbin/fence_power", "usr/sbin/dlm_stonith", "bin/true":
        tree.program(name, "")
    tree.program("bin/dlm_tool", 'cat "$1"')
    return tree


def verdict(server, files):
    write(server, files)
    done = server.run(SYSTEM / "check-fencing", server.path)
    assert done.returncode == bool(done.stdout)
    assert re.fullmatch(r"([^:\n]+: .+\n)?", done.stdout)
    return done.stdout


@pytest.mark.parametrize("text, is_on", [
    *((f"enable_fencing={value}", True) for value in ("1", " 1", "01", "-1", "2 # on", "1\r")),
    *((f"enable_fencing={value}", False) for value in (
        "0", "yes", "true", "on", '"1"', "0x1", "", "00", "4294967296", "no # 1")),
    ("enable_fencing 1", False), ("enable_fencing\t= 0", False), ("#enable_fencing=0", True),
    ("enable_fencing=0\nenable_fencing=1", True), ("enable_fencing=1\nenable_fencing=yes", False),
    ("enable_fencing=0\n enable_fencing=1", False), ("enable_fencing_too=0", True),
    pytest.param("#" * 255 + "enable_fencing=0", False, id="a long comment"),
    ("enable_startup_fencing=0", False), ("enable_quorum_fencing=0", False),
    ("enable_quorum_lockspace=no", False), ("enable_concurrent_fencing=0", True)])
def test_dlm_conf_is_read_as_dlm_controld_reads_it(server, text, is_on):
    said = verdict(server, {CONF: AGENT + text})
    assert not said if is_on else f"switched off in /{CONF}," in said


@pytest.mark.parametrize("files, words", [
    *((options(text), f"off in /{DEBIAN},") for text in (
        "-f 0", "-f0", "-f=0", "-K --enable_fencing=0", "--enable_fencing 0 -s 1", "-f 1 -f 0", "-f yes",
        "-s 0", "-q0", "--enable_quorum_lockspace 0", "-K \\\n -f \\\n0", "-K\n-f 0", "-f '0'")),
    *((options(text), "") for text in ("", "-f", "-f -K", "-f 0 -f 1", "-K 0 -j 0", "-Kf")),
    (options("--enable_fenc=1"), "spell the option out"),
    ({RHEL: "DLM_CONTROLD_OPTS='-K -f 0'"}, f"off in /{RHEL},"),
    ({DEBIAN: 'DLM_CONTROLD_OPTS="-f 0" # was -f 1'}, f"off in /{DEBIAN},"),
    ({DEBIAN: "export DLM_CONTROLD_OPTS=-f0\n"}, f"off in /{DEBIAN},"),
    ({DEBIAN: "# it's DLM_CONTROLD_OPTS=-f0\nOTHER=-f0\n"}, ""),
    (options("-f 1") | {CONF: AGENT + "enable_fencing=0\n"}, ""),
    (options("-f 1") | {CONF: AGENT + "enable_fencing=0\n"} | PACEMAKER, f"off in /{CONF},"),
    (options("-f 1") | {RHEL: "DLM_CONTROLD_OPTS=-f0\n"}, f"off in /{RHEL},"),
    ({DEBIAN: "DLM_CONTROLD_OPTS=-f1\nDLM_CONTROLD_OPTS=\n", CONF: AGENT + "enable_fencing=0"}, "off in"),
    ({DROP_IN: "[Service]\nExecStart=\nExecStart=/usr/sbin/dlm_controld -f 0\n"}, f"off in /{DROP_IN},"),
    ({DROP_IN: '[Service]\nEnvironment="DLM_CONTROLD_OPTS=-s 0"\n'}, f"off in /{DROP_IN},"),
    ({DROP_IN: "EnvironmentFile=-/etc/mine\n", "etc/mine": "DLM_CONTROLD_OPTS=-f0"}, "off in /etc/mine,"),
    ({"dump_config": "enable_fencing=0 (cli option)\n"}, "off in the running dlm_controld")], ids=str)
def test_every_way_to_start_dlm_controld_must_fence(server, files, words):
    said = verdict(server, files)
    assert words in said if words else not said


@pytest.mark.parametrize("files, words", [
    ({CONF: "fence_all /usr/sbin/fence_power a=b\nunfence_all\n"}, ""),
    ({CONF: "fence_all fence_absent\n"}, "does not exist"),
    ({CONF: "fence_all /opt/plain\n"}, "not executable"),
    ({CONF: "fence_all /opt\n"}, "not executable"),
    ({CONF: "fence_all\n"}, "names no agent"),
    ({CONF: "fence_all /bin/true\n"}, "powers nothing off"),
    ({CONF: ""}, "needs Pacemaker"),
    ({CONF: f" {AGENT}"}, "needs Pacemaker"),
    ({CONF: "fence_all dlm_stonith\n"}, "needs Pacemaker"),
    ({CONF: DEVICE + "unfence ipmi\n\nprotocol=tcp\n"} | NODES, ""),
    ({CONF: DEVICE.replace("node=2", "node=22")} | NODES, "node 2 to no fence device"),
    ({CONF: DEVICE + "\n" + DEVICE.replace("power", "absent")}, "does not exist"),
    ({CONF: DEVICE + "protocol=tcp\n"}, "line 5"),
    ({CONF: DEVICE + "\n" + AGENT}, "line 6"),
    ({CONF: ""} | PACEMAKER, ""),
    ({CONF: ""} | PACEMAKER | RUNNING, ""),
    ({CONF: "enable_startup_fencing=0"} | enabled("pacemaker"), ""),
    ({CONF: "enable_startup_fencing=0", CIB: ""}, ""),
    ({CONF: "enable_startup_fencing=0"} | enabled("pacemaker", "dlm"), "startup fencing"),
    (RUNNING | enabled("pacemaker"), "startup fencing"),
    *((PACEMAKER | RUNNING | {CIB: f'<nvpair id="x" name="{name}" value="False"/>'}, f"{name} is false")
      for name in ("stonith-enabled", "startup-fencing"))], ids=str)
def test_something_must_power_a_lost_server_off(server, files, words):
    said = verdict(server, files)
    assert words in said if words else not said


@pytest.fixture
def guard(server):
    """Runs the guard with the system's paths moved into the tree. The file "mounted" lists mounts."""
    for script in SYSTEM.iterdir():
        server.program(f"libexec/{script.name}", re.sub(
            r"(?<![\w/])/(sys|dev/kmsg|proc|var|etc|run|usr|lib)\b", rf"{server.path}\g<0>",
            script.read_text()).replace(f"{server.path}/usr/libexec/lio-pr", f"{server.path}/libexec"))
    server.program("libexec/check-fencing", f"exec {SYSTEM}/check-fencing {server.path}")
    server.program("bin/modprobe", '[ "$1" != --showconfig ] || exec cat showconfig\n'
                   '! grep -qx "$1" missing && echo "$1" >>loaded')
    server.program("bin/findmnt", '[ "$1" != --fstab ] || PATH=${PATH#*:} exec findmnt -F fstab "$@"\n'
                   'sed -n "s|^$5 ||p" mounted')
    write(server, dict.fromkeys(["dev/kmsg", "proc/cmdline", "showconfig", "missing", "fstab", "mounted",
                                 "loaded", "var/lib/lio-pr/.keep"], ""))
    (server.path / "var/lib/lio-pr/.keep").unlink()

    def run(files, flag="--if-state-is-saved"):
        write(server, {name: text.replace("@", str(server.path)) for name, text in files.items()})
        return server.run("libexec/require-module", flag)
    return run


CLUSTER = "sys/module/lio_pr/parameters/cluster"
STATE_DEVICE = "sys/module/lio_pr/parameters/state_device"
NO_MODULE = {"missing": "lio_pr\n"}


@pytest.mark.parametrize("cluster, missing, fencing, loaded, words", [
    ("N", "", 0, ["lio_pr"], ""),
    ("Y", "", 1, ["lio_pr", "lio_pr_dlm"], ""),
    ("Y", "", 0, ["lio_pr", "lio_pr_dlm"], "fencing is switched off"),
    ("Y", "lio_pr_dlm", 1, ["lio_pr"], "needs lio_pr_dlm")])
def test_only_a_cluster_needs_the_dlm_and_its_fencing(server, guard, cluster, missing, fencing, loaded,
                                                      words):
    done = guard({CLUSTER: f"{cluster}\n", CONF: f"{AGENT}enable_fencing={fencing}\n", "missing": missing})
    assert done.returncode == bool(words)
    assert words in done.stdout and words in (server.path / "dev/kmsg").read_text()
    assert (server.path / "loaded").read_text().split() == loaded


@pytest.mark.parametrize("module", [NO_MODULE, {CLUSTER: "N\n"}], ids=["absent", "single"])
@pytest.mark.parametrize("config, cmdline, is_cluster", [
    *((f"options lio_pr {word}", "", True) for word in (
        "cluster=1", "cluster=Y", "cluster=yes", "cluster=on", "cluster=true", "cluster", 'cluster="1"',
        "memory_limit=1G cluster=1", "cluster=0 cluster=1", "cluster=maybe")),
    *((f"options lio_pr {word}", "", False) for word in ("cluster=0", "cluster=N", "cluster=off")),
    ("options lio_pr_dlm cluster=1", "other.cluster=1", False), ("", "", False),
    ("", "ro lio_pr.cluster=1 quiet", True), ("", "lio-pr.cluster", True), ("", '"lio_pr.cluster=y"', True),
    ("options lio_pr cluster=0", "lio_pr.cluster=1", True)])
def test_a_configured_cluster_needs_its_module_whatever_is_saved(guard, module, config, cmdline, is_cluster):
    assert guard(module | {"showconfig": f"{config}\n", "proc/cmdline": cmdline}).returncode == is_cluster


@pytest.mark.parametrize("module", [NO_MODULE, {CLUSTER: "N\n"}], ids=["absent", "single"])
@pytest.mark.parametrize("fstab, mounted, refused", [
    ("/dev/x @/var/lib/lio-pr ext4 nofail", "", True),
    ("/dev/x @/var/lib/lio-pr/ ext4 noauto", "", True),
    ("/dev/x @/var/lib ext4 _netdev", "", True),
    ("/dev/x @/var/lib/lio-pr/s0 ext4 nofail", "", True),
    ("/dev/x @/var/lib/lio-pr ext4 x-systemd.automount", "@/var/lib/lio-pr autofs", True),
    ("/dev/x @/var/lib/lio-pr ext4 defaults", "@/var/lib/lio-pr ext4", False),
    ("#/dev/x @/var/lib/lio-pr ext4 defaults", "", False),
    ("/dev/x @/var/lib/lio ext4 defaults\n/dev/y none swap sw\n/dev/z / ext4 defaults", "", False)])
def test_state_that_is_not_mounted_is_not_no_state(guard, module, fstab, mounted, refused):
    assert guard(module | {"fstab": f"{fstab}\n", "mounted": f"{mounted}\n"}).returncode == refused


def test_a_mount_unit_counts_like_a_line_of_fstab(server, guard):
    name = server.run("systemd-escape", "--path", server.path / "var/lib/lio-pr").stdout.strip()
    assert guard(NO_MODULE | {f"etc/systemd/system/{name}.mount": "[Mount]\n"}).returncode == 1


@pytest.mark.parametrize("files, refused", [
    ({CLUSTER: "N\n"}, False), ({CLUSTER: "Y\n", CONF: ""}, False), (NO_MODULE, True),
    ({CLUSTER: "Y\n", CIB: '<nvpair name="stonith-enabled" value="false"/>'} | RUNNING, False),
    ({CLUSTER: "Y\n", CONF: "enable_fencing=yes\n"}, True)], ids=str)
def test_pacemaker_may_start_before_what_it_provides(guard, files, refused):
    flag = (SYSTEM / "pacemaker.conf").read_text().split()[-1]
    assert guard(files | {"fstab": "/dev/x @/var/lib/lio-pr gfs2 noauto\n"}, flag).returncode == refused


@pytest.mark.parametrize("module, refused", [
    (NO_MODULE, True), ({CLUSTER: "N\n", STATE_DEVICE: "\n"}, True), ({CLUSTER: "Y\n"}, True),
    ({CLUSTER: "Y\n", STATE_DEVICE: "\n"}, True), ({CLUSTER: "Y\n", STATE_DEVICE: "/dev/x\n"}, False)],
    ids=str)
@pytest.mark.parametrize("configured", [{"showconfig": "options lio_pr state_device=/dev/x\n"},
                                        {"proc/cmdline": "lio-pr.state-device=/dev/x"}], ids=str)
def test_a_configured_state_device_needs_a_module_that_uses_it(guard, configured, module, refused):
    assert guard(configured | module).returncode == refused


@pytest.mark.parametrize("config, services", [
    ("", []), ("options lio_pr cluster=0\n", []),
    ("options lio_pr cluster=1\n", ["pacemaker", *["rtslib-fb-targetctl"] * 2, *["target"] * 2])])
def test_only_a_clusters_target_waits_for_its_disks_and_stops_with_the_dlm(server, guard, config, services):
    write(server, {"showconfig": config})
    assert server.run("libexec/generator", "made").returncode == 0
    made = sorted(server.path.glob("made/*/*.conf"))
    assert [file.parent.name for file in made] == [f"{name}.service.d" for name in services]
    assert all("[Unit]" in file.read_text() for file in made)


def test_no_service_pulls_in_corosync_or_the_dlm():
    for file in *SYSTEM.glob("*.conf"), *SYSTEM.glob("*.service"):
        assert not re.search(r"^(Wants|Requires|Requisite|BindsTo)=", file.read_text(), re.M), file


@pytest.mark.parametrize("saved", ["etc/rtslib-fb-target", "etc/target"])
@pytest.mark.parametrize("comes", [True, False])
def test_the_target_waits_for_a_late_disk_and_starts_without_a_dead_one(server, guard, saved, comes):
    disks = [f"{server.path}/dev/{name}" for name in ("early", "late")]
    server.write("libexec/await", (server.path / "libexec/await").read_text().replace(
        '"(/dev/', f'"({server.path}/dev/'))
    write(server, {"dev/early": "", f"{saved}/saveconfig.json": json.dumps(
        {"storage_objects": [{"dev": name, "name": "x"} for name in (*disks, "/srv/file")]}, indent=2)})
    server.program("bin/sleep", "echo >>slept" + "; touch dev/late" * comes)
    done = server.run("libexec/await", "disks", "3")
    assert [done.returncode, (server.path / "slept").read_text()] == [0, "\n" * (1 if comes else 3)]
    assert (f"not restoring the LUNs of {disks[1]}:" in done.stdout) != comes


@pytest.mark.parametrize("leaves", [True, False])
def test_the_target_has_stopped_only_when_the_lockspace_has_been_left(server, guard, leaves):
    server.write("sys/kernel/dlm/lio_pr/id", "")
    server.program("bin/sleep", "rm -r sys/kernel/dlm/lio_pr" * leaves)
    done = server.run("libexec/await", "leave", "3")
    assert [done.returncode, "fenced" in done.stdout] == [not leaves] * 2


@pytest.mark.parametrize("config, modules", [
    ("CONFIG_DLM=m", "lio_pr lio_pr_dlm"), ("CONFIG_DLM=y", "lio_pr lio_pr_dlm"),
    ("# CONFIG_DLM is not set", "lio_pr")])
def test_dkms_expects_the_second_module_only_of_a_kernel_with_the_dlm(tmp_path, config, modules):
    (tmp_path / ".config").write_text(f"{config}\n")
    script = 'kernel_source_dir=$1; . "$0"; echo "${BUILT_MODULE_NAME[@]}"'
    assert subprocess.check_output(["bash", "-c", script, SYSTEM / "dkms.conf", tmp_path],
                                   text=True) == f"{modules}\n"
