# SPDX-License-Identifier: GPL-2.0-only
"""How the scripts get what they need, on Debian and elsewhere."""
import shutil

import pytest

SOURCES = ". scripts/common.sh; . scripts/debian.sh; need() { :; }; sources trixie"


@pytest.fixture(autouse=True)
def debian(tree):
    tree.program("bin/sudo", 'exec "$@"')
    tree.program("bin/dpkg-query", '[ "$2" = dpkg ]')
    tree.program("bin/apt-get", 'echo "chatter of $*"; echo noise >&2; [ "$1" = update ] || exit $FAULT')


def test_apt_is_silent_when_it_succeeds(tree):
    done = tree.run("scripts/install-deps", "one", "two", FAULT="0")
    assert (done.returncode, done.stdout) == (0, "==> installing one two\n")


def test_apt_is_heard_when_it_fails(tree):
    done = tree.run("scripts/install-deps", "one", FAULT="100")
    assert done.returncode == 1
    assert done.stdout.endswith(" one\nnoise\nerror: apt cannot install one\n")


@pytest.mark.parametrize("status", [0, 25])
def test_mmdebstrap_is_heard_only_when_it_fails(tree, status):
    tree.program("bin/mmdebstrap", f"echo chatter; echo noise >&2; exit {status}")
    done = tree.run("bash", "-ec", ". scripts/common.sh; . scripts/debian.sh; sources() { :; }; "
                    "bootstrap bookworm root")
    assert done.stdout == ("chatter\nnoise\nerror: mmdebstrap cannot build a root of bookworm\n"
                           if status else "")


def test_without_apt_the_missing_programs_are_named(tree):
    (tree.path / "plain").mkdir()
    for name in "dirname", "mkdir", "realpath", "sort", "make":
        (tree.path / "plain" / name).symlink_to(shutil.which(name))
    done = tree.run("scripts/install-deps", "make", "qemu-system-x86", "libiscsi-dev",
                    PATH=f"{tree.path}/plain")
    assert done.returncode == 1
    assert done.stdout.endswith("install these yourself: <iscsi/iscsi.h>, qemu-system-x86_64\n")
    assert tree.run("scripts/install-deps", "make", PATH=f"{tree.path}/plain").returncode == 0


@pytest.mark.parametrize("host, chosen, main, security", [
    ("file:///host", "", "file:///host/Debian", "file:///host/Debian-Security"),
    ("", "", "file:///default", "file:///default-security"),
    ("", "file:///chosen", "file:///chosen", "file:///chosen-security")])
def test_the_guests_suites_are_their_own_and_the_mirror_is_the_hosts(tree, host, chosen, main, security):
    tree.program("bin/apt-get", '[ -z "$HOST" ] || echo "$HOST/${5#Label: }/"')
    tree.program("bin/mmdebstrap", "echo deb file:///default bookworm main >&2; exit 1")
    done = tree.run("bash", "-ec", SOURCES, HOST=host, LIO_PR_MIRROR=chosen)
    assert [line.split()[-3:-1] for line in done.stdout.splitlines()] == [
        [main, "trixie"], [main, "trixie-updates"], [security, "trixie-security"],
        [main, "trixie-backports"]]
