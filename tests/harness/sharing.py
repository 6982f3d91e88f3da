# SPDX-License-Identifier: GPL-2.0-only
"""A pytest plugin: runs that are given the same --claims directory share out their tests.

Each takes the next test that no other has taken, so they end together.
"""
import hashlib
import pathlib

import pytest


def pytest_addoption(parser):
    parser.addoption("--claims", type=pathlib.Path)


def claim(directory, name):
    try:
        (directory / name).mkdir()
    except FileExistsError:
        return False
    return True


def stop(session, reason):
    """Ends this run and those that share with it, and tells whether it was the first to."""
    session.shouldstop = reason
    directory = session.config.option.claims
    return not directory or claim(directory, "stop")


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    directory = session.config.option.claims
    if not directory or session.testsfailed:
        return None
    ours = (item for item in session.items if not (directory / "stop").exists() and
            claim(directory, hashlib.sha256(item.nodeid.encode()).hexdigest()))
    item = next(ours, None)
    while item:
        # pytest needs the next test, to know which fixtures to keep.
        following = next(ours, None)
        session.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
        if session.shouldstop:
            raise session.Interrupted(session.shouldstop)
        item = following
    return True
