"""The code that the README and the manual show."""

import re

from tests.conftest import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


def blocks(page, language, heading=None):
    """Return a page's blocks of one language, or only those under a heading."""
    text = (ROOT / page).read_text(encoding="utf-8")
    if heading:
        text = text.split(f"# {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"```(?:{language})\n(.*?)```", text, re.DOTALL)


def block_with(page, language, words):
    (block,) = [each for each in blocks(page, language) if words in each]
    return block
