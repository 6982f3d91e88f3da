# SPDX-License-Identifier: GPL-2.0-only
"""The links between the pages of the manual."""
import pathlib
import re

import pytest

TOP = pathlib.Path(__file__).resolve().parents[2]
INDEX = TOP / "Documentation/README.md"
PAGES = [TOP / "README.md", *sorted(INDEX.parent.rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """A heading's anchor is its text in lower case, without punctuation, with hyphens for spaces."""
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


def links(page):
    """Yields the file and the anchor of each relative link."""
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(TOP)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [f"{file}#{anchor}" for file, anchor in links(page)
            if not file.exists() or anchor and anchor not in anchors(file)] == []


def test_the_index_links_to_every_page():
    assert set(PAGES) - {file for file, _ in links(INDEX)} == {TOP / "README.md", INDEX}
