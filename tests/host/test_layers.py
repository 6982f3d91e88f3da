# SPDX-License-Identifier: GPL-2.0-only
"""The check of the layers, on small trees that each break one rule."""
import subprocess

import pytest


def calls(name, other):
    return f"void {other}(void); void {name}(void) {{ {other}(); }}"


@pytest.mark.parametrize("files, complaint", [
    ({"lio/a.c": calls("a", "b"), "core/b.c": "void b(void) {}"}, ""),
    ({"core/a.c": calls("a", "b"), "lio/b.c": "void b(void) {}"}, "core/a.c may not call lio/b.c"),
    ({"pr_configfs.c": calls("a", "b"), "lio/b.c": "void b(void) {}"}, "pr_configfs.c may not call lio/b.c"),
    ({f"unit/{a}.c": calls(a, b) for a, b in ("ab", "bc", "ca")}, ""),
    ({f"unit/{a}.c": calls(a, b) for a, b in ("ab", "bc", "cd", "da")},
     "unit/a.c, unit/b.c, unit/c.c, unit/d.c call each other in a circle"),
    ({"rules/a.h": '#include "unit/unit.h"'}, "rules/a.h may not include unit/unit.h"),
    ({"lio/a.h": '#include "unit/private.h"'}, "lio/a.h may not include unit/private.h"),
    ({"unit/a.h": "#include <target/target_core_base.h>"}, "unit/a.h may not include LIO's headers"),
    ({"lio/a.h": "cmd->se_tfo"}, "lio/a.h uses se_tfo, which only lio/borrowed.h may"),
    ({"unit/a.h": "struct b *a(int one,\n\tint two);"},
     "unit/a.h declares a(), which has no kernel-doc comment"),
    ({"unit/a.h": "void a(void);", "unit/a.c": "/* a() - do it */\nvoid a(void) {}"},
     "unit/a.h declares a(), which has no kernel-doc comment"),
    ({"unit/a.h": "void a(void);", "unit/a.c": "/**\n * a() - do it\n */\nvoid a(void) {}"}, ""),
    ({"unit/private.h": "void a(void);", "compat/b.h": "void b(void);",
      "unit/c.h": "typedef void c(void);\nstatic inline void d(void)\n{\n\te();\n}"}, ""),
    ({"pr_more.h": ""}, "pr_more.h belong to no part")])
def test_calls_and_includes_go_one_way_and_exports_are_documented(tree, files, complaint):
    for name, text in files.items():
        tree.write(f"source/{name}", text)
        link = tree.path / "built" / name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(tree.path / "source" / name)
        if name.endswith(".c"):
            subprocess.run(["cc", "-c", link, "-o", link.with_suffix(".o")], check=True)
    done = tree.python("scripts/layers.py", "built")
    assert (done.returncode, done.stdout.strip()) == (int(bool(complaint)), complaint)
