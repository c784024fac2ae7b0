"""The inputs in a model file: names, marginals, ranges and the copula."""

import numpy as np

from glamkit.core.inputs.categorical import Categorical, observed_category
from glamkit.core.inputs.frames import check_unique
from glamkit.core.inputs.joint import Inputs, categories_of, default_names, with_samples
from glamkit.core.inputs.joint_sample import JointSample
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, ScipyMarginal, TabulatedMarginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import silenced
from glamkit.core.support.limits import MAX_INPUTS, MAX_VALUES
from glamkit.fitting.settings import from_plain, to_plain
from glamkit.io.models.nodes import Reader, Writer


def write_inputs(root: Writer, inputs: Inputs) -> None:
    """Groups are numbered, since a name may hold anything."""
    root.set(inputs_are_named=inputs.is_named)
    if inputs.correlation is not None:
        root.arrays(correlation=inputs.correlation)
    for index, sample in enumerate(inputs.joint_samples):
        root.group("joint_samples").group(index).arrays(
            columns=sample.columns, rows=sample.rows, weights=sample.weights
        )
    parent = root.group("inputs")
    for index, (name, marginal) in enumerate(zip(inputs.names, inputs.marginals, strict=True)):
        group = parent.group(index)
        group.set(name=name)
        _write_marginal(group.group("marginal"), marginal)


def read_inputs(root: Reader) -> Inputs:
    """The inputs' names and their joint distribution."""
    groups = root.numbered("inputs", MAX_INPUTS)
    names = tuple(group.text("name") for group in groups)
    check_unique(names)
    is_named = root.flag("inputs_are_named")
    if not is_named and names != default_names(len(names)):
        raise root.fault("inputs_are_named", "is 0, but the inputs have names of their own")
    marginals = [_read_marginal(group.group("marginal")) for group in groups]
    correlation = root.array("correlation", (len(names), len(names))) if root.has("correlation") else None
    inputs = Inputs(dict(zip(names, marginals, strict=True)) if is_named else marginals, correlation)
    samples = root.numbered("joint_samples", MAX_INPUTS) if root.has("joint_samples") else []
    return with_samples(inputs, [_read_sample(group, inputs) for group in samples])


def _read_sample(group: Reader, inputs: Inputs) -> JointSample:
    columns = group.array("columns", (range(2, len(inputs) + 1),), whole=True).astype(int)
    rows = group.array("rows", (range(1, MAX_VALUES), len(columns)))
    weights = group.array("weights", (len(rows),))
    if not np.isin(columns, np.arange(len(inputs))).all() or (weights <= 0).any():
        raise group.fault("columns", "must be positions of inputs, and the weights must be positive")
    return JointSample(tuple(columns.tolist()), rows, weights, np.isin(columns, list(categories_of(inputs))))


def write_ranges(root: Writer, ranges: Array) -> None:
    """For each input, the ends beyond which an emulator warns."""
    for index, ends in enumerate(ranges):
        root.group("inputs").group(index).set(range=ends)


def read_ranges(root: Reader) -> Array:
    """The (m, 2) ranges."""
    return np.array([group.interval("range") for group in root.numbered("inputs", MAX_INPUTS)])


def _write_marginal(group: Writer, marginal: Marginal) -> None:
    if isinstance(marginal, Categorical):
        group.set(kind="categorical", is_sample=marginal.is_sample)
        group.set_json(levels=marginal.levels)
        group.arrays(probabilities=marginal.probabilities)
    elif isinstance(marginal, DiscreteMarginal):
        group.set(kind="sample" if marginal.is_sample else "discrete")
        group.arrays(values=marginal.values, probabilities=marginal.probabilities)
    elif isinstance(marginal, TabulatedMarginal):
        group.set(kind="tabulated", support=np.array(marginal.ends, float))
        group.arrays(quantiles=marginal.quantiles)
    elif isinstance(marginal, ScipyMarginal) and marginal.name is not None:
        group.set(kind="scipy", name=marginal.name)
        group.set_json(arguments={key: to_plain(float(value)) for key, value in marginal.arguments.items()})
    elif isinstance(marginal, ScipyMarginal):
        _write_marginal(group, marginal.tabulated())
    elif marginal.is_discrete:  # a user's own subclass
        _write_marginal(group, DiscreteMarginal(*marginal.quadrature()))
    else:
        _write_marginal(group, ScipyMarginal(marginal))


def _read_marginal(group: Reader) -> Marginal:
    kind = group.text("kind")
    if kind == "scipy":
        return _read_scipy(group)
    if kind == "categorical":
        levels = group.json("levels", list)
        make = observed_category if group.flag("is_sample") else Categorical
        return make(levels, group.array("probabilities", (len(levels),)))
    if kind == "tabulated":
        return TabulatedMarginal(_rising(group, "quantiles", least=2), group.interval("support"))
    if kind not in ("sample", "discrete"):
        raise group.fault("kind", f"is {kind!r:.40}, which is no kind of marginal")
    values = _rising(group, "values", least=1)
    probabilities = group.array("probabilities", values.shape)
    if (probabilities < 0).any() or abs(probabilities.sum() - 1) > 1e-4:
        raise group.fault("probabilities", "must be at least 0 and sum to 1")
    return DiscreteMarginal(values, probabilities, is_sample=kind == "sample")


def _rising(group: Reader, name: str, least: int) -> Array:
    values = group.array(name, (range(least, MAX_VALUES + 1),))
    if (values[1:] < values[:-1]).any():
        raise group.fault(name, "must be in rising order")
    return values


def _read_scipy(group: Reader) -> Marginal:
    """Only the support is computed here: with wild arguments, a quantile or a moment could take for ever."""
    arguments = {key: from_plain(plain) for key, plain in group.json("arguments", dict).items()}
    if not all(type(value) in (int, float) for value in arguments.values()):
        raise group.fault("arguments", "must be numbers")
    with silenced():
        marginal = ScipyMarginal.named(group.text("name"), {key: float(value) for key, value in arguments.items()})
        lower, upper = marginal.support()
    if not lower <= upper or lower == np.inf or upper == -np.inf:
        raise group.fault("arguments", f"are not valid for {marginal.name}")
    return marginal
