import io

import attrs
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support.known_emulators import fitted, linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit import analysis, plot

# As a formula, either name would fail to parse.
NAMES, OUTPUT = ("_a $^$", "b_1_2"), "cost in $_$"
TRUTH = linear_normal(names=NAMES)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def figures():
    emulator, X, y = fitted(TRUTH, 100)
    emulator = attrs.evolve(emulator, output=OUTPUT)
    ensemble, result = analysis.bootstrap(emulator, X, y, n=5, rng=0), analysis.check(emulator, X, y)
    named, quick = lambda x, rng: {OUTPUT: rng.normal(x[0])}, {"method": straight_line(), "batch": 10, "rng": 0}
    walks = gk.Curves(np.random.default_rng(0).normal(size=(100, 4)).cumsum(axis=1), name=OUTPUT)
    of_walks = gk.fit(X, walks)
    return {
        "curves": lambda ax: plot.curves(of_walks, [0, 0], ax=ax),
        "forecast": lambda ax: plot.forecast(analysis.calibrate(of_walks, gk.Curves([[0.5]]), n=50, rng=0), ax=ax),
        "density": lambda ax: plot.density(emulator, [0, 0], reference=y, ax=ax),
        "fan": lambda ax: plot.fan(emulator, NAMES[0], X=X, y=y, ax=ax),
        "surface": lambda ax: plot.surface(emulator, of="variance", ax=ax),
        "band": lambda ax: plot.band(ensemble, 1, of=("quantile", 0.9), ax=ax),
        "density_band": lambda ax: plot.density_band(ensemble, [0, 0], ax=ax),
        "pit": lambda ax: plot.pit(result, ax=ax),
        "qq": lambda ax: plot.qq(result, ax=ax),
        "sobol": lambda ax: plot.sobol(analysis.sobol(emulator, rng=0, n=512), ax=ax),
        "fragility": lambda ax: plot.fragility(analysis.fragility(emulator, 0, above=1.0, rng=0, n=32), ax=ax),
        "optimum": lambda ax: plot.optimum(analysis.minimize(emulator, rng=0), ax=ax),
        "rounds": lambda ax: plot.rounds(gk.simulate(named, TRUTH.inputs, 40, goal="accuracy", **quick), ax=ax),
    }


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"convergence", "corner", "differences", "gld_shapes"}))
def test_a_figure_renders_with_the_users_names_as_text(figures, name, ax):
    assert figures[name](ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    texts = [text.get_text().replace(r"\$", "$") for text in ax.figure.findobj(matplotlib.text.Text)]
    assert any(OUTPUT in text for text in texts)


def test_without_axes_a_new_figure_is_made():
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = plot.gld_shapes()
    assert pyplot.get_fignums() == [ax.figure.number]
    assert len(ax.collections) == len(ax.get_yticks()) == 8
    pyplot.close(ax.figure)


def test_the_density_and_its_reference(ax):
    reference, emulated = plot.density(TRUTH, [1.0, 2.0], reference=stats.norm(5), ax=ax).lines
    assert emulated.get_ydata() == pytest.approx(stats.norm(2).pdf(emulated.get_xdata()))
    assert reference.get_ydata() == pytest.approx(stats.norm(5).pdf(reference.get_xdata()))
    assert reference.get_xdata().max() > 8


def test_a_histogram_of_counts_has_whole_bins(ax):
    counts = np.random.default_rng(0).poisson(3, 5000)
    heights, edges, _ = plot.density(TRUTH, [3, 0], reference=counts, ax=ax).patches[0].get_data()
    assert heights == pytest.approx(stats.poisson(3).pmf(edges[:-1] + 0.5), abs=0.02)


@pytest.mark.parametrize(("at", "shift", "variance"), [(None, 0, 1.25), ({NAMES[1]: 2}, 1, 1)])
def test_the_fan_averages_or_fixes_the_other_inputs(ax, at, shift, variance):
    x, median = plot.fan(TRUTH, 0, at=at, ax=ax).lines[0].get_data()
    assert median == pytest.approx(x + shift, abs=0.03)
    outline = ax.collections[1].get_paths()[0].vertices
    assert np.abs(outline[:, 1] - outline[:, 0] - shift) == pytest.approx(1.645 * variance**0.5, abs=0.04)


def test_orders_of_magnitude_get_logarithmic_axes(ax):
    shapes = {"l1": {(0,): 0, (1,): 3}, "l2": 0, "l3": 0.1, "l4": 0.1}
    emulator = gk.Emulator.from_coefficients(shapes, inputs=[stats.loguniform(1e-3, 10)], family="log-gld")
    plot.fan(emulator, ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_a_map_puts_the_first_named_input_across(ax):
    plot.surface(linear_normal((1.0, 0.0, 0.0)), ("c", "a"), at={"b": 1}, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("c", "a", "b = 1")
    filled = ax.collections[0]
    heights = filled.get_paths()[5].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx(filled.levels[5:7])


def test_the_qq_figure_marks_runs_off_the_scale(ax):
    X, y = runs_of(TRUTH, 2500)
    y[:2] = 100
    points, far = plot.qq(analysis.check(TRUTH, X, y), ax=ax).lines[1:]
    assert points.get_ydata() == pytest.approx(points.get_xdata(), abs=0.7)
    assert far.get_ydata().tolist() == [5, 5]


def test_the_bars_are_ranked_and_cut(ax):
    plot.sobol(analysis.sobol(linear_normal((1.0, 3.0, 2.0)), rng=0), top=2, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "c"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([9 / 14, 4 / 14] * 2, abs=0.01)


def test_convergence_shows_medians_and_counts_failed_fits(ax):
    class Broken(gk.core.Method):
        def fit(self, runs, rng):
            raise RuntimeError("no")

    methods = {"_line": straight_line(), "broken": Broken()}
    results = gk.benchmarks.study(methods, "black-scholes", sizes=(30, 100), repetitions=3, test_size=10)
    plot.convergence(results, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_line", "broken (6 not shown)"]
    drawn = {line.get_ydata()[0] for line in ax.lines if len(line.get_ydata())}
    assert {cell["median"] for cell in results.cells() if cell["method"] == "_line"} <= drawn
    with pytest.raises(gk.DataError, match="Name one simulator"):
        plot.convergence(results, "sir", ax=ax)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.density(TRUTH, [[0, 0], [1, 1]]), "one point"),
        (lambda: plot.density(TRUTH, [0, 0], reference=stats.norm([0, 1])), "one distribution"),
        (lambda: plot.fan(TRUTH, "c"), "Name one of the inputs"),
        (lambda: plot.fan(TRUTH, 0, y=[1.0]), "both X and y"),
        (lambda: plot.surface(TRUTH, (0, 0)), "two different inputs"),
        (lambda: plot.surface(linear_normal((1.0,))), "needs two inputs"),
    ],
)
def test_bad_input_is_refused(draw, message):
    with pytest.raises(gk.DataError, match=message):
        draw()


def test_a_margin_near_zero_does_not_make_the_axes_logarithmic(ax):
    # The central 99.8 % spans 1 to 20, so the grid starts at 0.05.
    coefficients = {"l1": np.log(20) / 2, "l2": np.log(2 * np.log(999) / np.log(20)), "l3": 0, "l4": 0}
    emulator = gk.Emulator.from_coefficients(coefficients, inputs=[stats.norm()], family="log-gld")
    plot.density(emulator, 0, reference=np.linspace(2, 10, 100), ax=ax)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(0.05)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")
    assert np.ptp(np.diff(ax.patches[0].get_data().edges)) < 1e-9


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"gld_shapes"}))
def test_a_figure_of_the_wrong_thing_says_what_it_draws(name):
    point = [[0, 0]] if name.startswith(("density", "curves")) else []
    with pytest.raises(gk.DataError, match=f"plot.{name} (draws the result of|needs an Emulator).*but got Inputs"):
        getattr(plot, name)(TRUTH.inputs, *point)
