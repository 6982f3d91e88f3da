# SPDX-License-Identifier: GPL-2.0-only
"""Each block of commands in the administrator's pages and the man page, in the situation they assume."""
import re

import pytest

from harness import clients, scsi
from harness.lab import SERIAL
from harness.machine import TOP

NODE = "iqn.2026-01.org.example:node"


def pages():
    """Yields the title and the blocks of each page. Those that name a machine are run on a cluster."""
    for page in sorted((TOP / "Documentation/admin").glob("*.md")):
        text = page.read_text()
        yield re.match(r"# (.*)", text)[1], re.findall(r"```sh\n(?!# on )(.*?)```", text, re.S)


def man_sections():
    """The same for each subsection of the man page."""
    text = (TOP / "tools/lio-pr.8").read_text().replace(r"\-", "-").replace(r"\e", "\\")
    for title, section in re.findall(r"^\.SS (.*?)\n(.*?)(?=^\.S[SH] )", text, re.M | re.S):
        yield title, re.findall(r"^\.EX\n(.*?)^\.EE", section, re.M | re.S)


BLOCKS = [pytest.param(title, block, id=f"{title.lower().replace(' ', '-')}-{number}")
          for title, blocks in (*pages(), *man_sections()) for number, block in enumerate(blocks)]


@pytest.mark.parametrize("title, block", BLOCKS)
def test_the_manuals_commands_succeed(lab, title, block):
    lab.machine.once("mkdir -p /run/dbus && dbus-daemon --system")
    unit = lab.serve()
    device = clients.open_iscsi(lab, f"{NODE}1") if "$DEVICE" in block else None
    if device:
        assert [device.out("--register --param-sark=a"),
                device.out("--reserve --param-rk=a --prout-type=5")] == [clients.OK] * 2
    else:
        lab.login(f"{NODE}1").hold(0xA, scsi.WE_RO)
    assert lab.login(f"{NODE}2").register(0xB, scsi.APTPL) == scsi.GOOD
    if title == "The state is lost":
        lab.machine.run(f"echo damage >{unit.state_file}; echo 1 >{unit.path}/load")
        assert unit["health"] == "lost"
    lab.later("umount -l /srv/shared; rm -rf /var/lib/lio-pr.old /srv/shared")
    lab.machine.sh("mkdir -p /srv/shared && mount -t tmpfs shared /srv/shared")
    # What opens a unit asks whoever pastes it, and here there is no terminal.
    assert "--yes" not in block
    block = re.sub(r"^lio-pr (clear|evict|forget) ", r"\g<0>--yes ", block, flags=re.M)

    lab.machine.sh(f"SERIAL={SERIAL} DEVICE={device and device.device} sh -e", block.encode())
    assert not lab.ours or unit["health"] == "ok"
    if title == "Failover":
        assert lab.restart()["registrations"] == "2"
        lab.machine.sh("rm -r /srv/shared/*")
        assert lab.restart()["health"] == "unavailable"
