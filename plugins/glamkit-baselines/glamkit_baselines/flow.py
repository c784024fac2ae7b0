"""Normalising flows."""

import copy
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from glamkit_baselines.model import Array, Baseline, Predictor, at_least_one, require_extra, seed
from glamkit_baselines.tabulated import Tabulated

_HIDDEN = (64, 64)  # units of each layer, for the location and scale
_SPLINE_HIDDEN = (32,)  # the shape is harder to learn than those, so it gets fewer
_LEARNING_RATE = 3e-3
_BATCH = 200  # runs
_MOST_EPOCHS = 1000
_FOLDS = 5  # each flow holds out another fifth of the runs
_SCORES = np.linspace(-5.5, 5.5, 221)  # normal scores at which the quantiles are tabulated


@attrs.frozen(kw_only=True)
class Flow(Baseline):
    """The average of a few of zuko's conditional flows: a neural location and scale, and then a neural spline.

    Attributes:
        flows: How many are averaged.
        patience: The passes over the runs without a better held-out likelihood after which a flow's training stops.
            Its best state is used.
    """

    flows: int = attrs.field(default=3, validator=at_least_one)
    patience: int = attrs.field(default=40, validator=at_least_one)
    _clips: ClassVar[bool] = True

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        require_extra("zuko", "flow")
        import torch

        folds = rng.permutation(len(y)) % _FOLDS
        # torch draws from a global generator, which is put back. Its threads only slow down networks this small.
        with torch.random.fork_rng(devices=[]), threadpool_limits(1):
            torch.default_generator.manual_seed(seed(rng))
            flows = [self._trained(_context(X), y, folds == number % _FOLDS) for number in range(self.flows)]
        return partial(_predict, flows)

    def _trained(self, context: Any, y: Array, held_out: Array) -> Any:
        import torch

        flow, outputs = _new_flow(context.shape[1]), torch.tensor(y[:, None], dtype=torch.float32)
        training, checking = torch.tensor(np.flatnonzero(~held_out)), torch.tensor(np.flatnonzero(held_out))
        optimizer = torch.optim.Adam(flow.parameters(), lr=_LEARNING_RATE, fused=True)

        def loss(rows: Any, values: Any) -> Any:
            return -flow(context[rows]).log_prob(values[rows]).mean()

        def blurred() -> Any:
            """A count is spread over its step, or the spline would put a spike on each of its values."""
            return outputs + step * (torch.rand_like(outputs) - 0.5)

        step = float(np.diff(np.unique(y)).min())
        checked = blurred()
        best_loss, best_epoch, best_state = np.inf, 0, copy.deepcopy(flow.state_dict())
        for epoch in range(_MOST_EPOCHS):
            for rows in training[torch.randperm(len(training))].split(_BATCH):
                optimizer.zero_grad()
                loss(rows, blurred()).backward()
                optimizer.step()
            with torch.no_grad():
                held_out_loss = float(loss(checking, checked))
            if held_out_loss < best_loss:
                best_loss, best_epoch, best_state = held_out_loss, epoch, copy.deepcopy(flow.state_dict())
            if epoch - best_epoch >= self.patience:
                break
        flow.load_state_dict(best_state)
        return flow


def _context(X: Array) -> Any:
    """Points of the unit cube, with the mean 0 and the variance 1 that a network's first weights suit."""
    import torch

    return torch.tensor(np.sqrt(12) * (X - 0.5), dtype=torch.float32)


def _new_flow(n_inputs: int) -> Any:
    import torch
    import zuko

    affine = zuko.flows.MAF(1, n_inputs, transforms=1, hidden_features=_HIDDEN, activation=torch.nn.SiLU)
    spline = zuko.flows.NSF(1, n_inputs, transforms=1, hidden_features=_SPLINE_HIDDEN, activation=torch.nn.SiLU)
    return zuko.flows.Flow([affine.transform, spline.transform], affine.base)


def _predict(flows: list[Any], X: Array, mean: float, sd: float) -> Tabulated:
    """The mean of the flows' cdfs, at the quantiles of them all."""
    quantiles = np.stack([_quantiles(flow, X) for flow in flows], axis=1)
    own_levels = special.ndtr(_SCORES)
    own_levels[[0, -1]] = 0, 1
    values = np.sort(quantiles.reshape(len(X), len(flows) * len(_SCORES)), axis=1)
    levels = np.empty_like(values)
    for row, at in enumerate(values):
        levels[row] = np.mean([np.interp(at, own, own_levels) for own in quantiles[row]], axis=0)
    return Tabulated(mean + sd * values, levels)


def _quantiles(flow: Any, X: Array) -> Array:
    """A row for each point, and a column for each of the scores."""
    import torch

    with torch.no_grad():
        transform = flow(_context(X)).transform
        scores = torch.tensor(_SCORES, dtype=torch.float32)[:, None, None].expand(-1, len(X), 1)
        quantiles = transform.inv(scores)[..., 0].numpy().T
    return np.maximum.accumulate(quantiles.astype(float), axis=1)
