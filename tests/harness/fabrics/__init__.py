# SPDX-License-Identifier: GPL-2.0-only
"""LIO's fabrics other than iSCSI over TCP, each with its initiators in the same guest."""
from .base import answer_to  # noqa: F401
from .fcoe import Fcoe
from .iser import Iser
from .srp import Srp
from .virtual import Loop, Vhost

ALL = {"srp": Srp, "iser": Iser, "fcoe": Fcoe, "vhost": Vhost, "loop": Loop}
