# SPDX-License-Identifier: GPL-2.0-only
"""Histories that the reference model made, replayed against the module."""
import json
import subprocess

import pytest

from harness import scsi
from harness.machine import BUILD


@pytest.mark.parametrize("history", range(6))
def test_the_module_answers_as_the_model_did(lab, pytestconfig, history):
    seed = 6 * pytestconfig.option.seed + history
    lines = subprocess.check_output([BUILD / "rules/histories", str(seed), "300"], text=True)
    setup, *steps = map(json.loads, lines.splitlines())

    def log_in():
        return [lab.raw(each["name"], each["isid"], each["port"]) for each in setup["nexuses"]]

    unit = lab.serve(ports=2)
    for name, value in setup["settings"].items():
        unit[name] = value
    for host, group in setup["groups"].items():
        unit["group_add"] = f"{group} {host}"
    ports = log_in()
    assert len(steps) >= 300
    for number, step in enumerate(steps):
        if "restart" in step:
            lab.restart(ports=2)
            ports = log_in()
            continue
        command = scsi.Command(bytes.fromhex(step["cdb"]), bytes.fromhex(step["out"]), step["in"])
        answer = ports[step["nexus"]].send(command)
        code = "%02X/%02X/%02X" % tuple(step["sense"]) if step["sense"] else \
            scsi.STATUS[step["status"]]
        assert (number, answer.code) == (number, code)
        assert step["data"] in (None, answer.data.hex())
