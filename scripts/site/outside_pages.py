"""MkDocs hooks that bring what lies outside docs/ into the site, so that the same links work in both.

The README and CONTRIBUTING become pages. A source file that a page links to is shown on a page of its own,
and a folder as a list of its files.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!http)[^)#]+")


def on_files(files: Files, config: Any) -> Files:
    linked: dict[str, Path] = {}

    def relinked(source: Path) -> str:
        def target(link: re.Match[str]) -> str:
            path = (source.parent / link[0]).resolve()
            if path in PAGES or path.is_relative_to(DOCS) or not path.exists():
                return PAGES.get(path) or Path(os.path.relpath(path, DOCS)).as_posix()
            linked[page := f"source/{path.relative_to(ROOT).as_posix()}.md"] = path
            return page

        return LINK.sub(target, source.read_text("utf-8"))

    for file in files.documentation_pages():
        file.content_string = relinked(DOCS / file.src_uri)
    for source, page in PAGES.items():
        files.append(File.generated(config, page, content=relinked(source)))
    for page, path in linked.items():
        files.append(File.generated(config, page, content=shown(path), inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def shown(path: Path) -> str:
    if path.is_dir():
        text = "\n".join(sorted(file.name for file in path.iterdir() if file.name[0] not in "._"))
    else:
        text = path.read_text("utf-8")
    language = {".py": "python", ".R": "r", ".ipynb": "json"}.get(path.suffix, path.suffix[1:] or "text")
    return f"# {path.relative_to(ROOT).as_posix()}\n\n`````{language}\n{text}\n`````\n"
