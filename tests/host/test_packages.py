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


ARCHIVE = ("6.12", "6.12.9+deb12", "6.12.121+deb12", "6.12.122+deb12", "6.12.123+deb12-rt", "6.1.0-59")


@pytest.mark.parametrize("series, images, chosen", [
    ("6.12", "6.12.122+deb12-amd64 6.12.122+deb12-amd64-unsigned", "6.12.122+deb12-amd64"),
    ("6.12", "6.12.121+deb12-amd64 6.12.122+deb12-amd64-unsigned", "6.12.122+deb12-amd64-unsigned"),
    ("", "6.12.9+deb12-amd64 6.12.121+deb12-amd64 6.12.123+deb12-rt-amd64", "6.12.121+deb12-amd64"),
    ("6.1", "6.12.122+deb12-amd64 6.1.0-59-amd64", "6.1.0-59-amd64"),
    ("", "6.12-amd64 6.1.0-59-amd64", None)])
def test_the_kernel_is_the_latest_that_has_an_image_and_headers(tree, series, images, chosen):
    tree.program("bin/apt-cache", f"printf 'linux-headers-%s-amd64\\n' {' '.join(ARCHIVE)}")
    tree.program("bin/apt-get", f'for image in {images}; do [ "$3" = linux-image-$image ] && exit; done')
    done = tree.run("bash", "-ec", f". scripts/common.sh; . scripts/debian.sh; latest_kernel amd64 {series}")
    assert (done.returncode, done.stdout) == (
        (0, f"linux-image-{chosen} linux-headers-{chosen.removesuffix('-unsigned')}\n") if chosen else
        (1, "error: the archive has no kernel 6.12 for amd64 with its headers\n"))
