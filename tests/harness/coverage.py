# SPDX-License-Identifier: GPL-2.0-only
"""The line coverage of the code that runs only in the kernel. As a program, it prints the report.

Each boot of the coverage kernel leaves its gcov counters in one file, and the report adds all of them
up. A function keeps its counts across a rebuild for as long as its flow of control is the same.
"""
import collections
import json
import marshal
import os
import re
import struct
import subprocess
import sys
import threading
import uuid

from .paths import BUILD, TOP

GOAL = 95
# Tests that take minutes, and reach little that others do not. The coverage kernel runs them, and those
# marked gfs2, only by name.
LEFT_OUT = ("admin/test_manual.py", "clients/", "fence/test_stress.py", "state/test_replay.py",
            "cluster/test_device_commands.py", "cluster/test_random_faults.py",
            "cluster/test_reservation_agents.py",
            "cluster/test_one_history.py::test_a_server_that_keeps_no_history")

OBJECTS = BUILD / "coverage"
COUNTERS = BUILD / "counters"
UNCOVERED = BUILD / "uncovered.txt"
IN_GUEST = f"/sys/kernel/debug/gcov{OBJECTS}"
# Of the records in GCC 12's files.
FUNCTION, ARC_COUNTS = 0x01000000, 0x01A10000
HEADER_SIZE = 16


def new_file():
    COUNTERS.mkdir(exist_ok=True)
    return COUNTERS / f"{uuid.uuid4()}.boot"


def save(file, data_files):
    partial = file.with_suffix(f".{threading.get_ident()}")
    partial.write_bytes(marshal.dumps(data_files))
    partial.replace(file)


def records(data, at):
    while at + 8 <= len(data):
        tag, size = struct.unpack_from("<II", data, at)
        yield tag, data[at + 8:at + 8 + size]
        at += 8 + size


def identity(function):
    """Its identifier and the checksum of its flow graph, without the checksum of its place in the file."""
    return function[:4] + function[8:12]


def add_up():
    """The counts of each function's arcs, by data file and identity."""
    totals = {}
    for file in COUNTERS.glob("*.boot"):
        for name, data in marshal.loads(file.read_bytes()).items():
            for tag, body in records(data, HEADER_SIZE):
                if tag == FUNCTION:
                    key = name, identity(body)
                elif tag == ARC_COUNTS:
                    counts = struct.unpack(f"<{len(body) // 8}Q", body)
                    totals[key] = list(map(sum, zip(counts, totals.get(key, [0] * len(counts)))))
    return totals


def write_data_file(name, totals):
    """The one that goes with the notes which the compiler has left for that object."""
    notes = (OBJECTS / f"{name}.gcno").read_bytes()
    # After the header come the name of a directory, and a flag.
    start = HEADER_SIZE + 4 + struct.unpack_from("<I", notes, HEADER_SIZE)[0] + 4
    data = b"adcg" + notes[4:HEADER_SIZE]
    for tag, body in records(notes, start):
        if tag == FUNCTION and (counts := totals.get((f"{name}.gcda", identity(body)))):
            data += struct.pack(f"<II12sII{len(counts)}Q", FUNCTION, 12, body, ARC_COUNTS, 8 * len(counts),
                                *counts)
    (OBJECTS / f"{name}.gcda").write_bytes(data + bytes(4))


def kernel_only():
    lines = re.findall(r"^(?:KERNEL_ONLY|lio_pr_dlm-y) [:+]=.*\n", (TOP / "sources.mk").read_text() +
                       (TOP / "Kbuild").read_text(), re.M)
    return subprocess.check_output(["make", "-sf-"], text=True, input="".join(lines) +
                                   "all:;@echo $(KERNEL_ONLY) $(lio_pr_dlm-y:.o=)").split()


def measure():
    """For each of our files that is compiled into those objects, whether each line of code has run."""
    names, totals = kernel_only(), add_up()
    for name in names:
        write_data_file(name, totals)
    output = subprocess.check_output([TOP / "scripts/toolchain", "bookworm", "gcov", "--json-format",
                                      "--stdout", *(OBJECTS / f"{name}.gcda" for name in names)])
    files = collections.defaultdict(lambda: collections.defaultdict(bool))
    for unit in map(json.loads, output.splitlines()):
        for file in unit["files"]:
            path = os.path.normpath(os.path.join(unit["current_working_directory"], file["file"]))
            for line in file["lines"] if path.startswith(f"{OBJECTS}/") else ():
                files[os.path.relpath(path, OBJECTS)][line["line_number"]] |= line["count"] > 0
    return dict(sorted(files.items()))


def show(name, lines):
    percent = 100 * sum(lines) / len(lines)
    print(f"{percent:6.2f}% {sum(lines):5} of {len(lines):5} lines  {name}")
    return percent


def main():
    files = measure()
    with open(UNCOVERED, "w") as uncovered:
        for name, lines in files.items():
            show(name, lines.values())
            for number, text in enumerate((TOP / name).read_text().split("\n"), 1):
                if not lines.get(number, True):
                    print(f"{name}:{number}: {text.strip()}", file=uncovered)
    total = show("in all", [ran for lines in files.values() for ran in lines.values()])
    print(f"The lines that did not run are in {UNCOVERED.relative_to(TOP)}.")
    return f"error: that is less than {GOAL}%" if total < GOAL else 0


if __name__ == "__main__":
    sys.exit(main())
