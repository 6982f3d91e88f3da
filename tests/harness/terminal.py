# SPDX-License-Identifier: GPL-2.0-only
"""Joins our terminal to a shell in a guest."""
import contextlib
import os
import select
import shutil
import socket
import termios
import tty


@contextlib.contextmanager
def raw_input_mode():
    saved = os.isatty(0) and termios.tcgetattr(0)
    try:
        if saved:
            tty.setraw(0)
        yield
    finally:
        if saved:
            termios.tcsetattr(0, termios.TCSADRAIN, saved)


def shell(machine, patience):
    columns, rows = shutil.get_terminal_size()
    with socket.socket(socket.AF_UNIX) as terminal, raw_input_mode():
        terminal.connect(f"{machine.directory}/terminal")
        running = machine.start("run", f"stty -F /dev/ttyS1 rows {rows} cols {columns}; cd; "
                                "setsid --ctty --wait bash --login </dev/ttyS1 >/dev/ttyS1 2>&1")
        # What is typed before the shell's first prompt would be lost.
        select.select([terminal], [], [], patience)
        sources = [terminal, 0]
        while not running.done():
            ready = select.select(sources, [], [], 0.2)[0]
            if terminal in ready:
                os.write(1, terminal.recv(4096))
            if 0 in ready:
                typed = os.read(0, 4096)
                terminal.sendall(typed or b"exit\n")
                sources = sources if typed else [terminal]
