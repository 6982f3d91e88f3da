# SPDX-License-Identifier: GPL-2.0-only
"""Builds of the modules beside the run's own. Each function returns the directory that has them."""
import functools
import os
import subprocess

from .paths import BUILD, TOP

# The first and the last build of release 0.2.0, which was the first that could serve in a cluster.
EARLIER_RELEASES = "3f0cbaa", "8cf2d38"
# Release 0.3.0, which has a state device but leaves the ports to LIO, and keeps no history.
BEFORE_THE_ARRAY = "d86845a"


def _build(kernel, name, *arguments, **environment):
    subprocess.run([TOP / "scripts/build-module", kernel, *arguments], check=True,
                   env=os.environ | {"LIO_PR_OUTPUT": BUILD / name} | environment)
    return BUILD / name


@functools.cache
def current(kernel):
    return _build(kernel, kernel)


def without_remote_drain(kernel):
    return _build(kernel, f"{kernel}-no-remote-drain",
                  f"CFLAGS_src/cluster/broadcast.o=-include {TOP}/tests/harness/modules/no_remote_drain.h")


def released(kernel, commit):
    source = BUILD / f"source-{commit}"
    source.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", source], check=True,
                   input=subprocess.check_output(["git", "-C", TOP, "archive", commit]))
    return _build(kernel, f"{kernel}-{commit}", LIO_PR_SOURCE=source)
