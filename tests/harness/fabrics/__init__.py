# SPDX-License-Identifier: GPL-2.0-only
"""LIO's fabrics other than iSCSI over TCP, each with its initiators in the same guest."""
from .srp import Srp

ALL = {"srp": Srp}
