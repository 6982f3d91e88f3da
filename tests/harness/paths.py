# SPDX-License-Identifier: GPL-2.0-only
"""Where the tree, what it builds and the cache are."""
import functools
import os
import pathlib
import subprocess

TOP = pathlib.Path(__file__).resolve().parents[2]
BUILD = TOP / "build"
CACHE = pathlib.Path(os.environ.get("LIO_PR_CACHE") or
                     os.path.join(os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache",
                                  "lio-pr"))
# The kernels that scripts/own-kernel builds. They have fault injection, and fewer drivers than Debian's.
OWN_KERNELS = "debug", "coverage"


@functools.cache
def cache_entry(script, *arguments):
    """The directory that one of scripts/ fills, if it has not yet, and prints."""
    return pathlib.Path(subprocess.check_output([TOP / "scripts" / script, *arguments],
                                                text=True).strip())
