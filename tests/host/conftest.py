# SPDX-License-Identifier: GPL-2.0-only
"""Tests of the harness and the scripts, in a copy of the tree, with stand-ins for QEMU and apt."""
import os
import pathlib
import shutil
import subprocess
import sys

import pytest

TOP = pathlib.Path(__file__).resolve().parents[2]


class Tree:
    def __init__(self, path):
        self.path = path
        self.environment = {"PATH": f"{path}/bin:{os.environ['PATH']}", "PYTHONPATH": f"{path}/tests",
                            "LIO_PR_CACHE": f"{path}/cache", "STARTS": f"{path}/starts"}
        for folder in "scripts", "demo", "bench", "tests/harness":
            shutil.copytree(TOP / folder, path / folder)
        for file in "Makefile", "VERSION", "tests/run.py", "tests/guest/conftest.py", \
                "tests/guest/pytest.ini":
            self.write(file, (TOP / file).read_text())
        self.program("scripts/guest-image", f"echo {path}/cache/guest")
        self.program("bin/qemu-system-x86_64", f'exec {sys.executable} {TOP}/tests/host/qemu.py "$@"')

    def write(self, name, text):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(text)

    def program(self, name, text):
        self.write(name, f"#!/bin/sh\n{text}\n")
        (self.path / name).chmod(0o755)

    def run(self, *command, **environment):
        """The stand-in's guests hang for longer than this waits."""
        return subprocess.run(command, cwd=self.path, env=self.environment | environment, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=50)

    def python(self, *arguments, **environment):
        return self.run(sys.executable, "-B", *arguments, **environment)

    def starts(self):
        """The accelerator of each QEMU since the last call."""
        file = self.path / "starts"
        started = file.read_text().split() if file.exists() else []
        file.unlink(missing_ok=True)
        return started


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


def pytest_collection_modifyitems(config, items):
    """Only root can make a loop device."""
    left_out = [item for item in items if "with_disk" in item.fixturenames and os.geteuid()]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]
