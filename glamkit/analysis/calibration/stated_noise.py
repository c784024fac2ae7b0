"""A user's `noise=` for one output: the noise, the settings that are known, and the priors of those that are not."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.noise import Noise, is_prior
from glamkit.core.inputs.frames import read_vector
from glamkit.core.inputs.marginal import Marginal, as_marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.joint.outputs import by_output, columns_of
from glamkit.noise import Normal
from glamkit.pickles import Portable
from glamkit.registry import REGISTRY

CORRELATION_TIME = "correlation_time"


@attrs.frozen(eq=False)
class StatedNoise(Portable):
    """How one output was measured.

    Attributes:
        known: The settings that were given as values. Each is one number, or has the shape of the observations.
        priors: Those of the other settings. The correlation time is in one of the two.
    """

    output: str
    noise: Noise
    known: dict[str, Array]
    priors: dict[str, Marginal]

    @classmethod
    def read(cls, output: str, given: Any, observed: Array, spread: Callable[[Array, str], Array]) -> "StatedNoise":
        """From a noise, its name, or the `sd` of a normal one. `spread` gives an array the observations' shape."""
        if isinstance(given, Noise | str | type):
            noise = REGISTRY.resolve("noises", given)
        elif not is_prior(given) and (sd := read_vector(given, f"The noise of {output}")).min(initial=0) < 0:
            raise DataError(f"The noise of {output} is a standard deviation, so it cannot be {sd.min():g}.")
        else:
            noise = Normal(given)
        known, priors = {}, {}
        for name, setting in {**noise.settings, CORRELATION_TIME: noise.correlation_time}.items():
            what = f"The noise of {output}" if name == "sd" else f"The {name} of the noise of {output}"
            if is_prior(setting):
                priors[name] = as_marginal(setting, f"{output}.{name}")
            elif (values := read_vector(setting, what)).size == 1 and np.isfinite(values).all():
                known[name] = values.reshape(())
            elif name == CORRELATION_TIME:
                raise DataError(f"{what} must be one finite number, or a prior.")
            else:
                known[name] = spread(values, what)
        try:
            noise.check(observed[~np.isnan(observed)])
        except DataError as error:
            raise DataError(f"The observed {output} does not suit its noise. {error}") from None
        return cls(output, noise, known, priors)

    @property
    def is_exact(self) -> Array:
        """Whether the measurements have no error: one flag, or one for each."""
        return self.noise.is_exact(**{name: own for name, own in self.known.items() if name != CORRELATION_TIME})

    @property
    def is_correlated(self) -> bool:
        return bool(self.known.get(CORRELATION_TIME, True))

    @property
    def plain_sd(self) -> Array | None:
        """The standard deviation, if the errors are normal and independent and nothing of them is unknown."""
        is_plain = type(self.noise) is Normal and not (self.noise.relative or self.priors or self.is_correlated)
        return self.known["sd"] if is_plain else None

    def inferred(self, unknown: Mapping[str, Array]) -> dict[str, Array]:
        """The values of its own unknown settings, out of those of all the outputs."""
        return {name: unknown[f"{self.output}.{name}"] for name in self.priors}


def noises_by_output(noise: Any, observed: Collection[str], outputs: Sequence[str]) -> dict[str, Any]:
    """What a user's `noise=` gives each observed output. A noise without a name serves all of them."""
    is_bare = noise is not None and len(observed) == 1 and columns_of(noise, "noise") is None
    given = (
        dict.fromkeys(observed, noise) if is_bare or isinstance(noise, Noise) else by_output(noise, "noise", outputs)
    )
    return {name: 0.0 if given.get(name) is None else given[name] for name in observed}


def priors_of(noises: Iterable[StatedNoise]) -> dict[str, Marginal]:
    """Those of all the unknown settings, by names such as "cases.share"."""
    return {f"{own.output}.{name}": prior for own in noises for name, prior in own.priors.items()}
