"""The fenced blocks of the Markdown pages, and running them.

An `output` block holds what the block above it prints, and an image right below those is what it draws.
`python tests/support/doc_pages.py [PAGE ...]` runs the pages, and writes both anew.
"""

import contextlib
import difflib
import io
import math
import os
import re
import runpy
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_FENCED = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
_SHOWN = re.compile(r"(?:\s*```output\n(?P<output>(?s:.*?))```)?(?:\s*!\[.*\]\((?P<image>.*)\))?")
_NOT_RUN = "<!-- not run -->"
_WORD = re.compile(r"(-?\d[\d,]*\.?(\d*)(?:e[-+]?\d+)?)|\w+")
# A fit magnifies rounding, which differs between machines. So numbers may move a little, and a note may come or go.
_RELATIVE, _LAST_DIGITS, _ALIKE = 0.15, 5, 0.75


class Block(NamedTuple):
    language: str
    code: str
    line: int  # how many lines of the page stand above the code
    runs: bool
    file: str | None  # set if the text above ends in "as `name`:"
    output: slice | None  # where the page shows what it prints
    image: str | None


def read_blocks(page):
    text, blocks = page.read_text(encoding="utf-8"), []
    for match in _FENCED.finditer(text):
        above, shown = text[: match.start()].rstrip(), _SHOWN.match(text, match.end())
        named = re.search(r"\bas\s`([\w./]+)`:$", above.removesuffix(_NOT_RUN).rstrip())
        line, code = text.count("\n", 0, match.start(4)), textwrap.dedent(match[4])
        output = None if shown["output"] is None else slice(*shown.span("output"))
        runs = not above.endswith(_NOT_RUN)
        blocks.append(Block(match[3].strip(), code, line, runs, named and named[1], output, shown["image"]))
    return [block for block in blocks if block.language != "output"]


def script_of(page):
    """The blocks that run, each on the lines where the page has it, so that a traceback points into the page.

    A shell's block runs if the page shows its output. The page's files are then saved too.
    """
    script, blocks = "", read_blocks(page)
    has_shell = any(block.language == "sh" and block.output for block in blocks)
    for index, block in enumerate(blocks):
        is_python = block.language == "python" and block.runs
        if is_python or (has_shell and (block.file or block.output)):
            script += "\n" * (block.line - script.count("\n")) + block.code * is_python + f"_after({index})\n"
    return script


def run_page(page, folder, *, saves_images=False):
    """Run it in an empty folder. Gives its variables, and what each block printed."""
    import matplotlib
    from matplotlib import pyplot

    import glamkit as gk

    blocks, printed, stream = read_blocks(page), {}, io.StringIO()

    def after(index):
        block = blocks[index]
        if block.file:
            Path(block.file).write_text(block.code, encoding="utf-8")
        printed[index] = _shell(block.code) if block.language == "sh" else stream.getvalue()
        stream.seek(stream.truncate(0))
        if block.image and block.language == "python":
            assert pyplot.get_fignums(), f"The block at line {block.line} of {page.name} draws no figure."
            if saves_images:
                pyplot.savefig(page.parent / block.image, dpi=80, bbox_inches="tight", metadata={"Software": None})
        pyplot.close("all")

    script, empty = folder / f"{page.stem}.py", folder / "empty"
    script.write_text(script_of(page), encoding="utf-8")
    empty.mkdir()
    matplotlib.use("Agg")
    with (
        contextlib.chdir(empty),
        contextlib.redirect_stdout(stream),
        matplotlib.rc_context(),
        warnings.catch_warnings(),
    ):
        for number, line in enumerate(script_of(page).splitlines(), 1):
            if "# warns" in line:
                warnings.filterwarnings("ignore", category=gk.GlamkitWarning, module="__main__", lineno=number)
        try:
            return runpy.run_path(str(script), {"_after": after}, "__main__"), printed
        finally:
            pyplot.close("all")


def _shell(code):
    variables = {**os.environ, "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])}
    done = subprocess.run(
        ["sh", "-ec", code], env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def stale_lines(page, printed):
    """Those of the blocks whose output on the page is not what they have printed."""
    text = page.read_text(encoding="utf-8")
    shown = {index: block for index, block in enumerate(read_blocks(page)) if block.output}
    return [block.line for index, block in shown.items() if not _is_alike(text[block.output], printed.get(index, ""))]


def _is_alike(old, new):
    first, second = (list(_WORD.finditer(text)) for text in (old, new))
    masked = (["0" if word[1] else word[0] for word in words] for words in (first, second))
    matcher = difflib.SequenceMatcher(None, *masked, autojunk=False)
    pairs = [(first[i + k], second[j + k]) for i, j, size in matcher.get_matching_blocks() for k in range(size)]
    are_close = [_is_close(*pair) for pair in pairs if pair[0][1]]
    return matcher.ratio() >= _ALIKE and sum(are_close) >= _ALIKE * len(are_close)


def _is_close(old, new):
    slack = _LAST_DIGITS * 10.0 ** -len(old[2]) if old[2] else 1
    return math.isclose(*(float(word[1].replace(",", "")) for word in (old, new)), rel_tol=_RELATIVE, abs_tol=slack)


def refresh(page):
    with tempfile.TemporaryDirectory() as folder:
        printed = run_page(page, Path(folder), saves_images=True)[1]
    text = page.read_text(encoding="utf-8")
    for index, block in reversed(list(enumerate(read_blocks(page)))):
        if block.output:
            lines = "".join(f"{line.rstrip()}\n" for line in printed[index].splitlines())
            text = text[: block.output.start] + lines + text[block.output.stop :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for each in [Path(name).absolute() for name in sys.argv[1:]] or [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        if any(block.output or block.image for block in read_blocks(each)):
            refresh(each)
