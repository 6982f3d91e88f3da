# SPDX-License-Identifier: GPL-2.0-only
"""Three servers serve a whole run, and each test gets them with LIO empty."""
import contextlib
import functools
import signal
import subprocess

import pytest

from harness.cluster import Cluster
from harness.cluster_lab import ClusterLab
from harness.paths import TOP


class Keeper(contextlib.ExitStack):
    """Keeps one cluster at a time running, for two cores carry no more."""

    cluster = None

    def get(self, kernels):
        if self.cluster and [server.kernel for server in self.cluster.servers] != kernels:
            self.close()
        if self.cluster:
            self.cluster.revive()
        else:
            self.callback(setattr, self, "cluster", None)
            self.cluster = self.enter_context(Cluster(kernels)).form()
        return self.cluster


@pytest.fixture(scope="session")
def keeper():
    with Keeper() as kept:
        yield kept


def pytest_collection_modifyitems(config, items):
    """A test that names its servers' kernels runs once, with the tests of 6.12."""
    items[:] = [item for item in items
                if config.option.kernel == "6.12" or not item.get_closest_marker("kernels")]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    item.failed = bool((yield).excinfo)


@functools.cache
def build_module(kernel):
    subprocess.run([TOP / "scripts/build-module", kernel], check=True)


def out_of_time(*_):
    raise TimeoutError("the test hangs")


@pytest.fixture
def one_port():
    return False


@pytest.fixture
def lab(request, keeper, one_port):
    chosen = request.node.get_closest_marker("kernels")
    signal.signal(signal.SIGALRM, out_of_time)
    signal.alarm(1800 if request.config.option.kernel == "debug" else 600)
    try:
        for kernel in chosen.args if chosen else ():
            build_module(kernel)
        cluster = keeper.get(list(chosen.args) if chosen else [request.config.option.kernel] * 3)
        lab = ClusterLab(cluster, one_port)
        yield lab
        cluster.may_fence.set()
        if getattr(request.node, "failed", False):
            for server in cluster.servers:
                print(f"{server.name}:", server.last_words(),
                      server.run("dmesg | tail -n 15").stdout if server.alive else "")
        lab.close()
        for server in cluster.servers:
            server.check_console()
    except BaseException:
        # The next test gets a new cluster.
        keeper.close()
        raise
    finally:
        signal.alarm(0)
