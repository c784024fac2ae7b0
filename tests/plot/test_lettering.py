import io

import attrs
import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support.known_emulators import linear_normal

from glamkit import analysis, plot
from glamkit.plot.axes import label, legend
from glamkit.plot.lettering import literal, style_for

NO_FONT_HAS = "\U0010fffd"
HOSTILE = (r"a\$b$ \frac{", f"温度\t<script>\0{NO_FONT_HAS}", "very_long_" * 30 + "end")


def drawn(ax):
    """A missing letter, or a layout that collapses, would warn here."""
    ax.figure.savefig(io.BytesIO(), format="raw")
    return ax


def new():
    return Figure((6, 4), layout="constrained").subplots()


@pytest.mark.parametrize("settings", [{}, {"text.parse_math": False}])
def test_dollars_and_backslashes_take_the_room_of_plain_text(settings):
    name = r"$\alpha$ and \$"
    with matplotlib.rc_context(settings):
        ax = label(new(), name, "")
    plain = ax.text(0, 0, name, parse_math=False)
    assert ax.xaxis.label.get_window_extent().width == plain.get_window_extent().width


def test_any_names_fit_into_a_figure_and_no_setting_changes():
    before = dict(matplotlib.rcParams)
    emulator = attrs.evolve(linear_normal((1, 1, 1), names=HOSTILE), output=" ".join(HOSTILE))
    for ax in (
        plot.surface(emulator, (1, 2), ax=new()),
        plot.sobol(analysis.sobol(emulator, rng=0, n=128), ax=new()),
    ):
        assert drawn(ax).get_position().width > 0.5
        for text in filter(Text.get_text, (ax.title, ax.xaxis.label, ax.yaxis.label)):
            assert ax.figure.bbox.padded(1).count_contains(text.get_window_extent().corners()) == 4
    assert dict(matplotlib.rcParams) == before


def test_a_long_name_keeps_both_ends():
    assert literal("start_" + "x" * 100 + "_end", 10) == "start_xxxx\n…xxxxx_end"
    assert literal("start_" + "x" * 100 + "_end", 10, lines=1) == "start…_end"


def test_a_letter_comes_from_another_font_or_is_written_as_its_code():
    script_g = "ℊ"  # matplotlib ships it in STIX, but not in its default font
    assert literal(f"λ{script_g}{NO_FONT_HAS}", 30) == f"λ{script_g}\\U0010fffd"
    assert len(style_for(script_g)["fontfamily"]) == len(style_for("λ")["fontfamily"]) + 1
    drawn(label(new(), script_g, NO_FONT_HAS))


def test_a_legend_keeps_a_name_that_starts_with_an_underscore():
    ax = new()
    legend(ax, [(ax.plot([0, 1])[0], "_mine")])
    assert [text.get_text() for text in ax.get_legend().findobj(Text) if text.get_text()] == ["_mine"]
