# SPDX-License-Identifier: GPL-2.0-only
"""What the packages would put on a server, made outside it: DKMS is very slow under emulation."""
import functools
import os
import pathlib
import shutil
import subprocess
import tempfile

from .paths import BUILD, TOP, cache_entry

ENVIRONMENT = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "MAKEFLAGS": ""}


def _run(*command):
    done = subprocess.run(command, env=ENVIRONMENT, text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]}: status {done.returncode}\n{done.stderr}")


def _index_modules(kernel, output):
    """Runs depmod on the kernel's own modules and ours, and keeps ours and the index."""
    files = cache_entry("guest-kernel", kernel)
    release = (files / "build").resolve().name.removeprefix("linux-headers-")
    image, inside = (files / "modules.img", "") if (files / "modules.img").exists() else \
        (cache_entry("guest-image") / "root.img", f"/usr/lib/modules/{release}")
    with tempfile.TemporaryDirectory(prefix="lio-pr-") as root:
        modules = pathlib.Path(root, "lib/modules", release)
        (modules / "updates").mkdir(parents=True)
        names = "kernel", "modules.order", "modules.builtin", "modules.builtin.modinfo"
        _run("debugfs", "-R", f"rdump {' '.join(f'{inside}/{name}' for name in names)} {modules}", image)
        for name in "lio_pr.ko", "lio_pr_dlm.ko":
            shutil.copy(BUILD / kernel / name, modules / "updates")
        _run("depmod", "-b", root, release)
        shutil.copytree(modules, output, ignore=shutil.ignore_patterns("kernel"))


@functools.cache
def payload(kernel):
    """A Machine's payload with the modules, the command and the services."""
    root = BUILD / f"{kernel}-installed"
    shutil.rmtree(root, ignore_errors=True)
    _run("make", "-C", TOP, "install-system", f"DESTDIR={root}")
    _index_modules(kernel, root / "payload/modules")
    return {f"/{file.relative_to(root)}": file for file in root.rglob("*") if file.is_file()} | {
        "/usr/sbin/lio-pr": BUILD / "programs/amd64/lio-pr"}
