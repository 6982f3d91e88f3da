# SPDX-License-Identifier: GPL-2.0-only
"""How the demonstrations show what they do."""
import sys

from harness.machine import Machine


def say(text: str) -> None:
    print(f"\n# {text}", flush=True)


def show(machine: Machine, command: str, status: int = 0, prompt: str = "") -> None:
    print(f"{prompt}$ {command}", flush=True)
    done = machine.run(f"{command} 2>&1")
    print(done.stdout, end="")
    if done.returncode:
        print(f"(exit status {done.returncode})")
    if done.returncode != status:
        sys.exit(f"the demo expected exit status {status}")
