# SPDX-License-Identifier: GPL-2.0-only
"""Three servers serve a whole run, and each test gets them with LIO empty."""
import contextlib

import pytest

from harness import builds
from harness.cluster import Cluster, Server
from harness.cluster_lab import ClusterLab, HostLab
from harness.machine import set_deadline


class Keeper(contextlib.ExitStack):
    """Keeps one cluster at a time running, for two cores carry no more."""

    cluster = None

    def get(self, kernels, state):
        if self.cluster and ([server.kernel for server in self.cluster.servers] != kernels or
                             self.cluster.state != state):
            self.close()
        if self.cluster:
            self.cluster.revive()
        else:
            self.callback(setattr, self, "cluster", None)
            self.cluster = self.enter_context(Cluster(kernels, hosts=1, state=state)).form()
        return self.cluster


@pytest.fixture(scope="session")
def keeper():
    with Keeper() as kept:
        yield kept


@pytest.fixture(scope="module", autouse=True)
def no_leaks(keeper):
    yield
    for server in keeper.cluster.servers if keeper.cluster else ():
        if server.kernel == "debug" and server.alive:
            assert server.leaks() == ""


def state_of(item):
    return "gfs2" if item.get_closest_marker("gfs2") else "device"


def cluster_of(item):
    """Tests that can share a cluster run together, and those that make their own come last."""
    chosen = item.get_closest_marker("kernels")
    is_own = "keeper" in item.fixturenames and "lab" not in item.fixturenames
    return is_own, state_of(item), chosen.args if chosen and set(chosen.args) != {"6.12"} else ()


def pytest_collection_modifyitems(config, items):
    """A test that names its servers' kernels runs with those of 6.12, and on request with debug's."""
    with_named = config.option.kernel == "6.12" or (config.option.kernel == "debug" and config.option.keyword)
    items[:] = [item for item in items if with_named or not item.get_closest_marker("kernels")]
    items.sort(key=cluster_of)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    item.failed = bool((yield).excinfo)


@pytest.fixture
def only_port():
    return None


@pytest.fixture
def kernels(request):
    """Where a test names 6.12, it gets the run's own."""
    own, marker = request.config.option.kernel, request.node.get_closest_marker("kernels")
    if not marker:
        return [own] * 3
    chosen = [own if kernel == "6.12" else kernel for kernel in marker.args]
    for kernel in chosen:
        builds.current(kernel)
    return chosen


@pytest.fixture
def lab(request, keeper, kernels, only_port):
    option = request.config.option
    set_deadline((1800 if option.kernel == "debug" else 600) +
                 ("record" in request.fixturenames) * (120 * (option.faults or 30) + 10 * option.fences))
    try:
        cluster = keeper.get(kernels, state_of(request.node))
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
        # The next test may end a server without notice.
        cluster.each(Server.save_counters)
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
