# SPDX-License-Identifier: GPL-2.0-only
"""The probes of src/compat/, with stand-ins for Kbuild and for a kernel's headers."""
import pathlib
import re
import shutil

import pytest

COMPAT = pathlib.Path(__file__).resolve().parents[2] / "src/compat"
KBUILD = r"""
src := .
obj := .
srctree := kernel
objtree := kernel
pound := \#
KERNELRELEASE := 1.2.3
LINUXINCLUDE := -Ikernel/include
KBUILD_CPPFLAGS := -Werror
if_changed = @$(cmd_$1)
include src/compat/probes.mk
FORCE:
"""
KERNEL = {
    "generated/autoconf.h": """
        #define CONFIG_TARGET_CORE_MODULE 1
        #define CONFIG_KPROBES 1
        #define CONFIG_HAVE_FUNCTION_ARG_ACCESS_API 1""",
    "linux/compiler_types.h": """
        #include <stddef.h>
        #warning "this must fail no probe"
        struct path; struct dentry; struct inode;""",
    "target/target_core_base.h": """
        enum { TCM_NO_SENSE };
        struct t10_wwn { int company_id; };
        void target_complete_cmd_with_sense(void *cmd, int status, int reason);"""}


@pytest.mark.parametrize("lacking, sentence", [
    (None, None),
    ("CONFIG_TARGET_CORE_MODULE", "it has no SCSI target"),
    ("CONFIG_KPROBES", "it has no kprobes"),
    ("CONFIG_HAVE_FUNCTION_ARG_ACCESS_API", "a kprobe cannot read"),
    ("company_id", "its SCSI target lacks t10_wwn.company_id")])
def test_a_kernel_that_lacks_something_stops_the_build_with_one_sentence(tree, lacking, sentence):
    shutil.copytree(COMPAT, tree.path / "src/compat", ignore=shutil.ignore_patterns("*.probe*"))
    tree.write("Kbuild", KBUILD)
    empty = dict.fromkeys(re.findall(r"#include <(.*)>", (COMPAT / "probes.c").read_text()), "")
    del empty["linux/hex.h"]
    for name, text in (empty | KERNEL).items():
        tree.write(f"kernel/include/{name}", (text.replace(lacking, "other") if lacking else text) + "\n")

    done = tree.run("make", "-f", "Kbuild", "kernel_features.h")
    said = [line for line in done.stdout.splitlines() if not line.startswith(("make:", "rm "))]
    features = tree.path / "kernel_features.h"
    if lacking:
        assert done.returncode and not features.exists()
        assert len(said) == 1 and said[0].startswith(f"lio_pr cannot be built for 1.2.3: {sentence}")
    else:
        assert (done.returncode, said) == (0, [])
        assert re.findall(r"PR_HAS_(\w+)", features.read_text()) == [
            "UNALIGNED_H", "LIO", "LIO_5_14", "COMPLETE_WITH_SENSE"]
