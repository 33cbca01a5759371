"""The parts of the docs that are written from the committed rows."""

import re
from pathlib import Path

from . import rows, tables
from .rows import ROOT

# A part is named for the function of `tables` that writes it.
_PART = re.compile(
    r"(?P<start><!-- from the rows: (?P<name>\w+) -->\n).*?(?=<!-- end -->)", re.DOTALL
)


def rendered() -> dict[Path, str]:
    """Return the text that each page with such parts should have."""
    table = rows.read()

    def part(match: re.Match) -> str:
        return f"{match['start']}{getattr(tables, match['name'])(table)}\n\n"

    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    texts = {path: path.read_text(encoding="utf-8") for path in pages}
    return {path: _PART.sub(part, text) for path, text in texts.items() if _PART.search(text)}
