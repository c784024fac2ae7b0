"""Plugins, found through real entry points in a temporary folder."""

import sys
import warnings

import numpy as np
import pytest

import glamkit as gk
from glamkit import registry

HEAD = "import glamkit as gk\n"


def offering(name, hook="glamkit_selectors", factory="lambda: gk.selectors.Fixed(degree=3)"):
    return f"{HEAD}@gk.hookimpl\ndef {hook}():\n    return {{{name!r}: {factory}}}\n"


BROKEN = {
    "import error": ("import a_module_that_is_not_there", "ModuleNotFoundError"),
    "syntax error": ("def (", "SyntaxError"),
    "exit": ("raise SystemExit('needs a licence')", "needs a licence"),
    "no module": (None, "ModuleNotFoundError"),
    "no hook": ("def glamkit_selectors(): return {}", "implements no hook"),
    "misspelt hook": (offering("x", "glamkit_selector"), "glamkit_selector"),
    "extra argument": (HEAD + "@gk.hookimpl\ndef glamkit_selectors(extra): return {}", "extra"),
    "hook raises": (offering("x", factory="1 / 0"), "ZeroDivisionError"),
    "not a mapping": (HEAD + "@gk.hookimpl\ndef glamkit_selectors(): return ['x']", "must return a mapping"),
    "not a factory": (offering("x", factory="3"), "must return a mapping"),
    "half broken": (offering("x") + offering("y", "glamkit_optimizers", "1 / 0"), "ZeroDivisionError"),
}


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    """Give the process's registry the state that it has after `import glamkit`."""
    fresh = registry.Registry()
    fresh.add_plugin(sys.modules["glamkit.builtin"], registry.BUILT_IN)
    for name, value in vars(fresh).items():
        monkeypatch.setattr(registry.REGISTRY, name, value)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as an installer would."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(name, source):
        modules.append(f"plugin_{name}")
        if source is not None:
            (tmp_path / f"plugin_{name}.py").write_text(source)
        info = tmp_path / f"pkg_{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: pkg-{name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[glamkit]\n{name} = plugin_{name}\n")

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def fit(**parts):
    x = np.linspace(0, 1, 40)
    return gk.fit(x, x + np.sin(99 * x), method="paper", family="normal", **parts)


def test_the_built_in_components_come_through_the_hooks():
    assert {"gld", "log-gld", "normal"} <= gk.components("families").keys()
    assert gk.components("optimizers")["cma"] is gk.optimizers.CMA
    assert registry.REGISTRY.entries("bases")["askey"].provider == "glamkit-uq"


def test_an_installed_component_is_used_by_name(install):
    install("good", offering("cubic"))
    assert len(fit(selector="cubic").expansions["mean"].terms) == 4


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_plugin_gives_one_warning_and_the_others_load(install, fault):
    source, cause = BROKEN[fault]
    install("alpha", offering("before"))
    install("broken", source)
    install("omega", offering("after"))
    with pytest.warns(gk.GlamkitWarning, match=f"(?s)'broken' .from pkg-broken.*{cause}") as caught:
        selectors, families = gk.components("selectors"), gk.components("families")
    assert len(caught) == 1
    assert {"before", "after", "aols"} <= selectors.keys()
    assert "x" not in selectors
    assert "gld" in families


def test_a_warning_turned_into_an_error_does_not_stop_the_loading(install):
    install("broken", "def (")
    install("omega", offering("after"))
    with warnings.catch_warnings(action="error"), pytest.raises(gk.GlamkitWarning):
        gk.components("selectors")
    assert "after" in gk.components("selectors")


def test_a_plugin_may_look_components_up_while_it_is_imported(install):
    install("alpha", HEAD + "AOLS = gk.components('selectors')['aols']\n" + offering("derived", factory="AOLS"))
    install("broken", "def (")
    with pytest.warns(gk.GlamkitWarning, match="broken") as caught:
        assert gk.components("selectors")["derived"] is gk.selectors.AOLS
    assert len(caught) == 1


def test_a_factory_that_fails_is_named_and_harms_nothing_else(install):
    install("alpha", offering("fragile", factory="lambda: 1 / 0") + offering("wrong", "glamkit_bases", "dict"))
    install("omega", offering("cubic"))
    with pytest.raises(gk.ComponentError, match=r"'fragile' \(from pkg-alpha\).*ZeroDivisionError"):
        fit(selector="fragile")
    with pytest.raises(gk.ComponentError, match=r"glamkit\.core\.Basis"):
        fit(basis="wrong")
    unregistered = type("Unregistered", (gk.selectors.Fixed,), {})()
    assert registry.REGISTRY.identify("selectors", unregistered) is None


def test_a_clash_with_a_built_in_is_reported_and_the_built_in_stays(install):
    install("alpha", offering("aols"))
    with pytest.warns(gk.GlamkitWarning, match="glamkit-uq and pkg-alpha both provide 'aols'"):
        assert gk.components("selectors")["aols"] is gk.selectors.AOLS


def test_a_clash_between_plugins_is_settled_by_their_names(install):
    install("omega", offering("mine"))
    install("alpha", offering("mine", factory="gk.selectors.AOLS"))
    with pytest.warns(gk.GlamkitWarning, match="pkg-alpha and pkg-omega both provide 'mine'"):
        assert gk.components("selectors")["mine"] is gk.selectors.AOLS


def test_unknown_names_list_the_choices():
    with pytest.raises(gk.ComponentError, match=r"no optimizer named 'newton'.*cma.*trust-region"):
        fit(optimizer="newton")
    with pytest.raises(gk.ComponentError, match=r"'family'.*families, bases"):
        gk.components("family")


def test_register_takes_a_class_a_factory_or_an_instance_and_can_be_rerun():
    fixed = gk.selectors.Fixed
    for given, n_terms in (fixed, 3), (lambda: fixed(degree=0), 1), (fixed(degree=1), 2):
        gk.register("selectors", "mine", given)
        assert len(fit(selector="mine").expansions["mean"].terms) == n_terms


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("aols", gk.selectors.Fixed, "Name clash"),
        ("mine", 3, "Selector class"),
        ("mine", gk.optimizers.CMA, "Selector class"),
        (None, gk.selectors.Fixed, "takes a name"),
    ],
)
def test_register_refuses_and_changes_nothing(name, given, message):
    before = gk.components("selectors")
    with pytest.raises(gk.ComponentError, match=message):
        gk.register("selectors", name, given)
    assert gk.components("selectors") == before


def test_a_malformed_package_hides_no_plugin(install, tmp_path):
    for name in ("good", "unrelated", "torn"):
        install(name, offering(name))
    (tmp_path / "pkg_unrelated-1.0.dist-info/entry_points.txt").write_text("[console_scripts]\nbroken\n")
    (tmp_path / "pkg_torn-1.0.dist-info/entry_points.txt").write_text("[glamkit]\nbroken\n")
    with pytest.warns(gk.GlamkitWarning, match="entry points of pkg-torn are malformed") as caught:
        assert "good" in gk.components("selectors")
    assert len(caught) == 1


def test_a_plugin_whose_import_was_interrupted_is_loaded_next_time(install, monkeypatch):
    monkeypatch.setattr(sys, "interruptions", [KeyboardInterrupt], raising=False)
    install("slow", "import sys\nif sys.interruptions:\n    raise sys.interruptions.pop()\n" + offering("slow"))
    with pytest.raises(KeyboardInterrupt):
        gk.components("selectors")
    assert "slow" in gk.components("selectors")


def test_a_plugin_that_is_imported_first_may_look_a_component_up(install):
    install("early", HEAD + "AUTO = gk.components('methods')['auto']\n" + offering("early"))
    __import__("plugin_early")
    assert "early" in gk.components("selectors")
