"""Every Python block of the READMEs and the docs runs: one page at a time, as one script in an empty folder.

`<!-- not run -->` above a block leaves it out, and `<!-- needs glamkit_mixture -->` skips the page without that
plugin. A warning is an error, except for glamkit's own on a line with the comment `# warns`.
"""

import re
from importlib.util import find_spec

import pytest
from support import doc_pages
from support.doc_pages import ROOT, script_of

import glamkit as gk
from glamkit.hookspecs import CONTRACTS
from glamkit.registry import REGISTRY

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if script_of(page)]
PLUGIN_PAGES = [page for page in sorted(ROOT.glob("plugins/*/README.md")) if script_of(page)]


def run_page(page, folder):
    for module in re.findall(r"<!-- needs (\w+) -->", page.read_text(encoding="utf-8")):
        if find_spec(module) is None:
            pytest.skip(f"{page.name} needs the plugin {module}, which is not installed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(REGISTRY, "_entries", {kind: dict(REGISTRY.entries(kind)) for kind in CONTRACTS})
        variables, printed = doc_pages.run_page(page, folder)
    assert not doc_pages.stale_lines(page, printed), f"Run python tests/support/doc_pages.py {page}"
    return variables


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
@pytest.mark.slow
def test_the_examples_run(page, tmp_path):
    run_page(page, tmp_path)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", PLUGIN_PAGES, ids=lambda page: page.parent.name)
@pytest.mark.slow
def test_the_plugins_examples_run(page, tmp_path):
    run_page(page, tmp_path)


def write_page(folder, text):
    page = folder / "page.md"
    page.write_text(text.replace("~~~", "```"))
    return page


def test_blocks_share_a_namespace_and_leave_no_registration(tmp_path):
    page = write_page(
        tmp_path,
        "~~~python\nimport os, glamkit as gk\nseen = os.listdir()\n~~~\n\n"
        "<!-- not run -->\n~~~python\nseen.append('skipped')\n~~~\n\n~~~sh\nfalse\n~~~\n\n"
        "- In a list:\n\n  ~~~python\n  gk.register('families', 'mine', gk.families.NormalFamily)\n"
        "  seen.append('mine' in gk.components('families'))\n  ~~~\n",
    )
    assert run_page(page, tmp_path)["seen"] == [True]
    assert "mine" not in gk.components("families")


def test_a_faulty_block_fails_at_its_line_of_the_page(tmp_path):
    page = write_page(tmp_path, "# Title\n\n~~~python\nx = 0\n~~~\n\nText.\n\n~~~python\n1 / x\n~~~\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page, tmp_path)
    assert caught.traceback[-1].lineno + 1 == 10


@pytest.mark.parametrize("stale", ["The mean is 25.0", "Nothing like it", ""])
def test_an_output_that_has_gone_stale_fails_until_the_page_is_refreshed(tmp_path, stale):
    shell = "Save it as `n`:\n\n~~~text\n7\n~~~\n\n~~~sh\ncat n\n~~~\n\n~~~output\n~~~\n"
    page = write_page(tmp_path, f"~~~python\nprint('The mean is', 3.5)\n~~~\n\n~~~output\n{stale}\n~~~\n\n{shell}")
    with pytest.raises(AssertionError, match=r"doc_pages\.py"):
        run_page(page, tmp_path)
    doc_pages.refresh(page)
    assert re.findall("```output\n(.*)", page.read_text()) == ["The mean is 3.5", "7"]
    (again := tmp_path / "again").mkdir()
    run_page(page, again)


def test_a_page_is_skipped_without_its_plugin(tmp_path):
    page = write_page(tmp_path, "<!-- needs glamkit_absent -->\n~~~python\nimport glamkit_absent\n~~~\n")
    with pytest.raises(pytest.skip.Exception, match="needs the plugin glamkit_absent"):
        run_page(page, tmp_path)
