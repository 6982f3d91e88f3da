# SPDX-License-Identifier: GPL-2.0-only
"""Whether guests boot with KVM here. /dev/kvm can open and yet run none, so only a boot tells."""
import hashlib
import os
import re
import shutil

from .paths import CACHE

# A guest boots in a second or two with a KVM that works.
TRIAL_SECONDS = 15
# QEMU says this and then waits, with the guest stopped.
STOPPED = re.compile(r"KVM internal error|KVM: entry failed|KVM: unknown exit|kvm run failed")


def _file():
    """The answer holds until the machine, its QEMU or our right to KVM changes."""
    qemu = shutil.which("qemu-system-x86_64")
    facts = tuple(os.uname()), qemu and os.stat(qemu).st_mtime, os.access("/dev/kvm", os.R_OK | os.W_OK)
    return CACHE / f"accelerator-{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


def recall():
    """kvm, tcg, or None if no guest has booted yet."""
    answer = _file().read_text().strip() if _file().exists() else None
    return answer if answer in ("kvm", "tcg") else None


def remember(answer):
    CACHE.mkdir(parents=True, exist_ok=True)
    _file().write_text(f"{answer}\n")
