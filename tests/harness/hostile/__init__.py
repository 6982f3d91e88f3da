# SPDX-License-Identifier: GPL-2.0-only
"""The hostile server: hosts, an administrator and faults act at random, and a checker judges the result."""
