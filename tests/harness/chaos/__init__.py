# SPDX-License-Identifier: GPL-2.0-only
"""Hosts at work while servers fail at random, and a checker of what they saw."""
