# SPDX-License-Identifier: GPL-2.0-only
"""One guest serves a whole run, and each test gets it with LIO empty."""
import pytest

pytest.register_assert_rewrite("harness")
pytest_plugins = ["harness.sharing"]

from harness import coverage, lab as labs, sharing  # noqa: E402
from harness.machine import BootFailed, Machine, set_deadline  # noqa: E402
from harness.paths import OWN_KERNELS  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--kernel", default="6.12", choices=("6.1", "6.12", "newest", "arm64", *OWN_KERNELS))
    parser.addoption("--stock", action="store_true", help="run the wire tests without the module")
    parser.addoption("--seed", type=int, default=1)
    parser.addoption("--fences", type=int, default=30)
    parser.addoption("--faults", type=int, help="by default, each kind once")
    parser.addoption("--cuts", type=int, default=3)
    parser.addoption("--minutes", type=int, help="of the hostile server, which then runs on any kernel")
    parser.addoption("--commit", help="the hostile server gets the module of this commit")


def pytest_generate_tests(metafunc):
    """A test of something that stock LIO gets wrong also runs without the module, to prove it."""
    marks = {mark.name for mark in metafunc.definition.iter_markers()}
    if "stock_is_wrong" in marks and "cluster" not in marks:
        sides = ["module"] if metafunc.config.option.stock else ["module", "stock"]
        metafunc.parametrize("side", sides, indirect=True)


def pytest_collection_modifyitems(config, items):
    def applies(item):
        marks = {mark.name for mark in item.iter_markers()}
        if ("debians_kernel" if config.option.kernel in OWN_KERNELS else "debug_kernel") in marks:
            return False
        if "hostile" in marks and config.option.kernel not in OWN_KERNELS and config.option.minutes is None:
            return False
        if (config.option.kernel == "coverage" and not config.option.keyword and
                ("gfs2" in marks or item.nodeid.startswith(coverage.LEFT_OUT))):
            return False
        if any(config.option.kernel in mark.args for mark in item.iter_markers("not_on")):
            return False
        return not config.option.stock or ("cluster" not in marks and marks & {"wire", "stock_is_wrong"})

    items[:] = filter(applies, items)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """A run takes minutes, so the cause of a failure is not kept for its end.

    A guest that does not boot ends the run, and is reported once for all runs that share claims.
    """
    report = (yield).get_result()
    report.repeated = False
    if call.excinfo and call.excinfo.errisinstance(BootFailed):
        report.longrepr = f"error: {call.excinfo.value}"
        report.repeated = not sharing.stop(item.session, "a guest did not boot")


def pytest_runtest_logreport(report):
    if report.failed and not report.repeated:
        print(f"\n{report.longreprtext}", flush=True)


@pytest.fixture
def side(request):
    return getattr(request, "param", "module")


@pytest.fixture(scope="session")
def machine(request, tmp_path_factory):
    disk = labs.make_disk(tmp_path_factory.mktemp("disk") / "state.img")
    with Machine(request.config.option.kernel, [disk]) as guest:
        yield guest


@pytest.fixture(scope="module", autouse=True)
def no_leaks(request):
    checked = request.config.option.kernel == "debug"
    machine = checked and request.getfixturevalue("machine")
    yield
    if machine and machine.alive:
        labs.Lab(machine, ours=False)
        assert machine.leaks() == ""


@pytest.fixture
def lab(request, machine, side):
    option = request.config.option
    set_deadline((1200 if option.kernel == "debug" else 300) + 60 * option.cuts + option.fences)
    if not machine.alive:
        machine.boot()
    try:
        lab = labs.Lab(machine, ours=side == "module" and not option.stock)
        lab.expects_stock = side == "stock"
        yield lab
        lab.close()
        machine.check_console()
    except BaseException:
        # The next test gets a new guest.
        machine.cut_power()
        raise
    finally:
        set_deadline(0)
