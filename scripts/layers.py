# SPDX-License-Identifier: GPL-2.0-only
"""layers.py DIRECTORY: checks a built copy of the module against Documentation/dev/architecture.md."""
import pathlib
import re
import subprocess
import sys
from collections.abc import Iterator

# What each part may include and call.
BELOW = {"compat": set[str]()}
for name, under in [("core", ["compat"]), ("rules", ["core"]), ("store", ["rules"]), ("unit", ["store"]),
                    ("lio", ["unit"]), ("configfs", ["unit"]), ("cluster", ["unit"]),
                    ("module", ["lio", "configfs", "cluster"])]:
    BELOW[name] = set(under).union(*(BELOW[each] for each in under))
ENTRY_POINTS = {"pr_core": "core", "pr_in": "rules", "pr_out": "rules", "pr_aptpl": "store",
                "pr_configfs": "configfs"}
PRIVATE = "private.h", "borrowed.h", "layout.h"
LARGEST_CIRCLE = 3
BORROWED = re.compile(r"(?:->|\.)(se_tfo|execute_cmd|t_data_vmap|sense_info|transport_complete_callback|"
                      r"t_data_sg_orig|transport_state|transport|reservation_holder|dev_pr_res_holder|"
                      r"dev_reservation_flags)\b|cmd->(work|se_lun|se_cmd_list|pr_res_key)\b")

# A prototype starts in the first column, and ends in a semicolon with no body before it.
PROTOTYPE = re.compile(r"^(?!static|typedef)\w[\w\s*]*?[\s*](\w+)\((?!\*)[^;{}]*;", re.M)
KERNEL_DOC = re.compile(r"^/\*\*\n \* (\w+)\(\) -", re.M)


def part_of(path: str) -> str | None:
    return path.split("/")[0] if "/" in path else ENTRY_POINTS.get(path.split(".")[0])


def may_use(user: str, used: str) -> bool:
    return part_of(used) in {part_of(user), *BELOW[part_of(user) or ""]}


def source_faults(path: str, text: str) -> Iterator[str]:
    for header in re.findall(r'^#include "(?!kernel_features)(.*)"', text, re.M):
        if not may_use(path, header) or header.endswith(PRIVATE) and part_of(header) != part_of(path):
            yield f"{path} may not include {header}"
    if part_of(path) not in ("lio", "compat") and "#include <target/" in text:
        yield f"{path} may not include LIO's headers"
    if path != "lio/borrowed.h":
        for use in BORROWED.finditer(text):
            yield f"{path} uses {use[use.lastindex or 0]}, which only lio/borrowed.h may"


def documentation_faults(texts: dict[str, str]) -> Iterator[str]:
    """A function in a public header needs kernel-doc, there or in another file of the same part."""
    documented = {(part_of(path), name) for path, text in texts.items() for name in KERNEL_DOC.findall(text)}
    for path, text in texts.items():
        if path.endswith(".h") and not path.endswith(PRIVATE) and part_of(path) != "compat":
            yield from (f"{path} declares {name}(), which has no kernel-doc comment"
                        for name in PROTOTYPE.findall(text) if (part_of(path), name) not in documented)


def symbols(file: pathlib.Path, kind: str) -> list[str]:
    return subprocess.check_output(["nm", "-gj", kind, file], text=True).split()


def call_faults(uses: dict[str, set[str]]) -> Iterator[str]:
    """uses maps each file to those whose symbols it needs."""
    reach = {path: set(used) for path, used in uses.items()}
    for via in uses:
        for path in uses:
            reach[path] |= reach[via] if via in reach[path] else set()
    for path in uses:
        yield from (f"{path} may not call {used}" for used in sorted(uses[path]) if not may_use(path, used))
        circle = sorted(other for other in reach[path] if path in reach[other])
        if len(circle) > LARGEST_CIRCLE and path == circle[0]:
            yield f"{', '.join(circle)} call each other in a circle"


def faults(directory: pathlib.Path) -> Iterator[str]:
    # A file is named as it is included, without src/.
    files = {str(file.relative_to(directory)).removeprefix("src/"): file
             for file in directory.glob("**/*.[ch]") if file.is_symlink()}
    paths = sorted(files)
    strays = [path for path in paths if part_of(path) not in BELOW]
    if strays or not paths:
        yield f"{', '.join(strays)} belong to no part" if paths else f"{directory} has no sources"
        return
    texts = {path: files[path].read_text() for path in paths}
    for path, text in texts.items():
        yield from source_faults(path, text)
    yield from documentation_faults(texts)
    objects = {path: files[path].with_suffix(".o") for path in paths
               if path.endswith(".c") and part_of(path) != "compat"}
    owners = {symbol: path for path, file in objects.items() for symbol in symbols(file, "--defined-only")}
    yield from call_faults({path: {owners[symbol] for symbol in symbols(file, "--undefined-only")
                                   if symbol in owners} for path, file in objects.items()})


if __name__ == "__main__":
    sys.exit("\n".join(faults(pathlib.Path(sys.argv[1]))) or None)
