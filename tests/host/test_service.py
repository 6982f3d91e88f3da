# SPDX-License-Identifier: GPL-2.0-only
"""What the service and DKMS do for a cluster, on temporary directories."""
import pathlib
import subprocess

import pytest

SYSTEM = pathlib.Path(__file__).resolve().parents[2] / "system"
CONF, DEBIAN, RHEL = "etc/dlm/dlm.conf", "etc/default/dlm", "etc/sysconfig/dlm"


@pytest.mark.parametrize("files, culprit", [
    ({}, None),
    ({CONF: "enable_fencing=1\nenable_startup_fencing=0\n"}, None),
    ({CONF: "#enable_fencing=0\n", DEBIAN: '# DLM_CONTROLD_OPTS="-f 0"\n'}, None),
    ({CONF: "protocol=tcp\nenable_fencing=0\n"}, CONF),
    ({CONF: "enable_fencing=1\nenable_fencing = 0 # for now"}, CONF),
    ({CONF: "enable_fencing=0\nenable_fencing=1\n"}, None),
    ({DEBIAN: 'DLM_CONTROLD_OPTS="-f 0"\n', CONF: "enable_fencing=1\n"}, DEBIAN),
    ({DEBIAN: "DLM_CONTROLD_OPTS=-f0\n"}, DEBIAN),
    ({RHEL: "DLM_CONTROLD_OPTS='-K --enable_fencing=0'\n"}, RHEL),
    ({RHEL: 'DLM_CONTROLD_OPTS="--enable_fencing 0 -s 1"\n'}, RHEL),
    ({DEBIAN: 'DLM_CONTROLD_OPTS="-s 0 --enable_quorum_fencing=0"\n'}, None),
    ({DEBIAN: 'DLM_CONTROLD_OPTS="-f 1"\n', CONF: "enable_fencing=0\n"}, None)])
def test_fencing_is_off_where_dlm_controld_would_take_it_so(tree, files, culprit):
    for name, text in files.items():
        tree.write(name, text)
    done = tree.run(SYSTEM / "check-fencing", tree.path)
    if culprit:
        assert done.returncode == 1 and f"switched off in /{culprit}," in done.stdout
    else:
        assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("cluster, missing, fencing, loaded, words", [
    ("N", "", 0, ["lio_pr"], ""),
    ("Y", "", 1, ["lio_pr", "lio_pr_dlm"], ""),
    ("Y", "", 0, ["lio_pr", "lio_pr_dlm"], "fencing is switched off"),
    ("Y", "lio_pr_dlm", 1, ["lio_pr"], "needs lio_pr_dlm")])
def test_only_a_cluster_needs_the_dlm_and_its_fencing(tree, cluster, missing, fencing, loaded, words):
    script = (SYSTEM / "require-module").read_text()
    tree.program("libexec/require-module", script.replace("/sys/", "sys/").replace(">/dev/kmsg", ">>kmsg"))
    tree.program("libexec/check-fencing", f"exec {SYSTEM}/check-fencing {tree.path}")
    tree.program("bin/modprobe", f'[ "$1" != "{missing}" ] && echo "$1" >>loaded')
    tree.write("sys/module/lio_pr/parameters/cluster", f"{cluster}\n")
    tree.write(CONF, f"enable_fencing={fencing}\n")
    tree.write("kmsg", "")
    done = tree.run("libexec/require-module", "--if-state-is-saved")
    assert done.returncode == bool(words)
    assert words in done.stdout and words in (tree.path / "kmsg").read_text()
    assert (tree.path / "loaded").read_text().split() == loaded


@pytest.mark.parametrize("config, modules", [
    ("CONFIG_DLM=m", "lio_pr lio_pr_dlm"), ("CONFIG_DLM=y", "lio_pr lio_pr_dlm"),
    ("# CONFIG_DLM is not set", "lio_pr")])
def test_dkms_expects_the_second_module_only_of_a_kernel_with_the_dlm(tmp_path, config, modules):
    (tmp_path / ".config").write_text(f"{config}\n")
    script = 'kernel_source_dir=$1; . "$0"; echo "${BUILT_MODULE_NAME[@]}"'
    assert subprocess.check_output(["bash", "-c", script, SYSTEM / "dkms.conf", tmp_path],
                                   text=True) == f"{modules}\n"
