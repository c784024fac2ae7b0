"""The fenced blocks of the Markdown pages."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_FENCED = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
_NOT_RUN = "<!-- not run -->"


class Block(NamedTuple):
    language: str
    code: str
    line: int  # how many lines of the page stand above the code
    runs: bool
    file: str | None  # set if the text above ends in "as `name`:"


def read_blocks(page):
    text, blocks = page.read_text(encoding="utf-8"), []
    for match in _FENCED.finditer(text):
        above = text[: match.start()].rstrip()
        named = re.search(r"\bas\s`([\w./]+)`:$", above.removesuffix(_NOT_RUN).rstrip())
        line = text.count("\n", 0, match.start(4))
        code = textwrap.dedent(match[4])
        blocks.append(Block(match[3].strip(), code, line, not above.endswith(_NOT_RUN), named and named[1]))
    return blocks


def script_of(page):
    """The blocks that run, each on the lines where the page has it, so that a traceback points into the page."""
    script = ""
    for block in read_blocks(page):
        if block.language == "python" and block.runs:
            script += "\n" * (block.line - script.count("\n")) + block.code
    return script
