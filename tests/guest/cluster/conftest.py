# SPDX-License-Identifier: GPL-2.0-only
"""Three servers serve a whole run, and each test gets them with LIO empty."""
import contextlib

import pytest

from harness import builds
from harness.cluster import Cluster
from harness.cluster_lab import ClusterLab, HostLab
from harness.machine import set_deadline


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
            self.cluster = self.enter_context(Cluster(kernels, hosts=1)).form()
        return self.cluster


@pytest.fixture(scope="session")
def keeper():
    with Keeper() as kept:
        yield kept


@pytest.fixture(scope="module", autouse=True)
def no_leaks(request, keeper):
    yield
    if request.config.option.kernel == "debug" and keeper.cluster:
        for server in keeper.cluster.servers:
            assert not server.alive or server.leaks() == ""


def cluster_of(item):
    """Tests that can share a cluster run together, and those that make their own come last."""
    chosen = item.get_closest_marker("kernels")
    is_own = "keeper" in item.fixturenames and "lab" not in item.fixturenames
    return is_own, chosen.args if chosen and set(chosen.args) != {"6.12"} else ()


def pytest_collection_modifyitems(config, items):
    """A test that names its servers' kernels runs once, with the tests of 6.12."""
    items[:] = [item for item in items
                if config.option.kernel == "6.12" or not item.get_closest_marker("kernels")]
    items.sort(key=cluster_of)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    item.failed = bool((yield).excinfo)


@pytest.fixture
def only_port():
    return None


@pytest.fixture
def kernels(request):
    chosen = request.node.get_closest_marker("kernels")
    for kernel in chosen.args if chosen else ():
        builds.current(kernel)
    return list(chosen.args) if chosen else [request.config.option.kernel] * 3


@pytest.fixture
def lab(request, keeper, kernels, only_port):
    option = request.config.option
    set_deadline((1800 if option.kernel == "debug" else 600) +
                 ("record" in request.fixturenames) * (120 * (option.faults or 30) + 10 * option.fences))
    try:
        cluster = keeper.get(kernels)
        lab = ClusterLab(cluster, only_port)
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
        set_deadline(0)


@pytest.fixture
def host(lab):
    with contextlib.closing(HostLab(lab.cluster.hosts[0])) as guest:
        yield guest
