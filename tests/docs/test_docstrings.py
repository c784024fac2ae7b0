"""The examples in the public docstrings run, each alone in an empty folder, and print what they show."""

import doctest
import inspect

import pytest

import glamkit as gk
from glamkit.hookspecs import CONTRACTS
from glamkit.registry import REGISTRY

PUBLIC = {name: getattr(module, name) for module in (gk, gk.analysis, gk.noise) for name in module.__all__}
WITH_EXAMPLES = [name for name, own in PUBLIC.items() if ">>> " in (own.__doc__ or "") and not inspect.ismodule(own)]


def test_every_function_has_an_example():
    assert {name for name, own in PUBLIC.items() if inspect.isfunction(own)} <= set(WITH_EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(REGISTRY, "_entries", {kind: dict(REGISTRY.entries(kind)) for kind in CONTRACTS})
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
