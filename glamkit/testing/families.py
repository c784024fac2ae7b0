"""The checks of a family."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special, stats

from glamkit.core.distributions.distribution import Distribution, quantiles_at_logits, spread
from glamkit.core.fitting.family import Family, Parameter, has_role, is_discrete, scale_powers
from glamkit.core.fitting.predictive import plug_in_law
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.fitting.settings import StoredComponent
from glamkit.modelling import fit
from glamkit.registry import REGISTRY
from glamkit.testing.problems import LEVELS, draw_outputs, moments, start_predictors, true_law, working_range
from glamkit.testing.suite import Finding, Suite, close, require, require_shape

_POSITIONS = np.linspace(0, 1, 7)


class FamilySuite(Suite):
    """A family is tried near its own start, at moments that suit its range."""

    contract = Family
    on_error = "`distribution` takes one array for each of `parameters`, and `start` takes arrays and returns as many."
    component: Family

    @cached_property
    def predictors(self) -> Array:
        """Moved off the start, where a symmetry could hide a fault."""
        family = self.component
        start = start_predictors(family, *moments(family, _POSITIONS))
        if not np.isfinite(start).all():
            raise ComponentError("The start is not finite, so the other checks cannot run")
        reach = np.array([[min(p.prior_sd, 1.0) / 2 if p.role == "shape" else 0.1] for p in family.parameters])
        return start + reach * np.random.default_rng(0).uniform(-1, 1, start.shape)

    @cached_property
    def law(self) -> Distribution:
        return self.component.law(self.predictors)

    @cached_property
    def outputs(self) -> Array:
        """One for each law. None is a median, where a density such as Laplace's has a kink."""
        return self.law.ppf(np.array([0.3, 0.93, 0.12, 0.62, 0.8, 0.04, 0.41]))

    @cached_property
    def units(self) -> Array:
        """The (k, n) size of a unit step in each predictor."""
        return np.where(has_role(self.component, "location")[:, None], spread(self.law), 1.0)

    def exercise(self) -> Array:
        family = self.component
        law = family.law(start_predictors(family, *moments(family, _POSITIONS)))
        return np.append(law.sample(3, rng=0), family.derivatives(self.outputs, self.predictors)[1])

    def check_parameters(self) -> None:
        """Set `parameters` to a tuple of `glamkit.core.Parameter`, each with a name of its own."""
        given = self.component.parameters
        listed = isinstance(given, Sequence) and len(given) > 0 and all(isinstance(p, Parameter) for p in given)
        require(listed, f"`parameters` is {given!r:.80}")
        names = [parameter.name for parameter in given]
        require(len(set(names)) == len(names), f"the names {names} are not distinct")

    def check_start(self) -> None:
        """`start` gets a mean and a variance, not a deviation, and returns parameters, not their logs, in the declared
        order. If not every mean is possible, set `output_range`.
        """
        family = self.component
        mean, variance = moments(family, _POSITIONS)
        for size in (1.0, 1e-2, 1e2) if self._can_scale() else (1.0,):
            centre, sd = size * mean, size * np.sqrt(variance)
            predictors = start_predictors(family, centre, sd**2)
            for parameter, values in zip(family.parameters, predictors, strict=True):
                where = f"for the mean {centre[np.isfinite(values).argmin()]:.3g}, the start of {parameter.name!r}"
                require(np.isfinite(values), f"{where} is outside its {parameter.link} link")
            law = family.law(predictors)
            median, width = law.median(), spread(law)
            # One parameter cannot match two moments.
            near = (np.abs(median - centre) < 2 * sd) & ((np.abs(np.log(width / sd)) < 1.5) | (len(predictors) == 1))
            row = near.argmin()
            require(
                near,
                f"for the mean {centre[row]:.3g} and the deviation {sd[row]:.3g}, the start's law has the median "
                f"{median[row]:.3g} and a width of {width[row]:.3g}",
            )

    def check_links(self) -> None:
        """A predictor can be any real number. Give a positive shape link="log", and one in (0, 1) link="logit"."""
        for index, parameter in enumerate(self.component.parameters):
            for value in (-2.0, 2.0) if parameter.role == "shape" else ():
                moved = self.predictors.copy()
                moved[index] = value
                median = plug_in_law(self.component, moved).median()
                require(
                    np.isfinite(median),
                    f"the distribution has no median where the predictor of {parameter.name!r} is {value:g}",
                )

    def check_roles(self) -> None:
        """A fit changes the units of y and undoes that by the roles: a "location" shifts and scales with y,
        a "scale" is multiplied, an "inverse-scale" is divided, and a "shape" stays as it is.
        """
        family, is_location = self.component, has_role(self.component, "location")
        if is_discrete(family):  # counts have no units, and roles only choose the terms
            return
        scale = 3.0 if scale_powers(family).any() else 1.0
        shift = 5.0 if is_location.any() and family.output_range == (-np.inf, np.inf) else 0.0
        moved = self.predictors + np.log(scale) * scale_powers(family)[:, None]
        moved[is_location] = shift + scale * self.predictors[is_location]
        follows = close(family.law(moved).ppf(LEVELS), shift + scale * self.law.ppf(LEVELS), 1e-5)
        require(follows, f"the parameters that its roles give for {shift:g} + {scale:g} y describe another law")

    def check_output_range(self) -> None:
        """Set `output_range` to the outputs that the family can describe, such as (0, np.inf)."""
        declared = lower, upper = working_range(self.component)
        if is_discrete(self.component):
            inside = (self.law.cdf(lower - 1) == 0) & (self.law.sf(upper) == 0)
            return require(inside, f"its laws put probability outside its output_range {declared}")
        # A family of positive outputs that does not say so has a start at positive means only.
        is_bounded = np.isfinite(declared).any()
        law = self.law if is_bounded else true_law(self.component, _POSITIONS, offset=2.0)
        low, high = law.support()
        inside = (law.cdf(lower) < 1e-9) & (law.sf(upper) < 1e-9) if is_bounded else True
        require(inside, f"its laws put probability outside its output_range {declared}")
        for ends, limit in ((low, lower), (high, upper)):
            is_fixed = np.isfinite(ends).all() and np.ptp(ends) == 0
            require(
                not is_fixed or close(ends[0], limit, 1e-9),
                f"every law ends at {ends[0]:g}, but the range is {declared}",
            )

    def check_broadcasting(self) -> None:
        """`distribution` gives an array of laws, one a run, that broadcasts and is indexed like a numpy array."""
        law, count = self.law, len(_POSITIONS)
        require(law.shape == (count,), f"{count} sets of parameters gave laws of shape {law.shape}")
        quantiles = law.ppf(LEVELS)
        for name, values in (("ppf", quantiles), ("cdf", law.cdf(quantiles)), ("logpdf", law.logpdf(quantiles))):
            require_shape(values, (len(LEVELS), count), f"{name} of {len(LEVELS)} rows of values")
        for index in (2, slice(1, 4), np.array([5, 0]), _POSITIONS > 0.5):
            require(close(law[index].ppf(0.25), quantiles[1, index], 1e-7), f"law[{index}] is not those laws")

    def check_quantiles(self) -> None:
        """`ppf` must invert `cdf`, `sf` must be 1 − `cdf`, and `isf` must invert `sf`."""
        law, levels = self.law, np.broadcast_to(LEVELS, (len(LEVELS), len(_POSITIONS)))
        if is_discrete(self.component):
            y = law.ppf(levels)
            require((law.cdf(y - 1) < levels) & (levels < law.cdf(y) + 1e-8), "ppf(q) is not the least y with cdf >= q")
            return require(close(law.sf(y), 1 - law.cdf(y), 1e-5), "sf is not 1 − cdf")
        require(close(law.cdf(law.ppf(levels)), levels, 1e-5), "cdf(ppf(q)) is not q")
        require(close(law.sf(law.ppf(levels)), 1 - levels, 1e-5), "sf(ppf(q)) is not 1 − q")
        require(close(law.sf(law.isf(levels)), levels, 1e-5), "sf(isf(q)) is not q")

    def check_density(self) -> None:
        """`logpdf` and `log_density` are the log of the slope of `cdf`, with constants, and −inf off the support.
        In a discrete family they are the log of its jump.
        """
        if is_discrete(self.component):
            log_jump = np.log(self.law.cdf(self.outputs) - self.law.cdf(self.outputs - 1))
            for name, at in (("logpdf", self.law.logpdf), ("log_density", self._log_density)):
                gap = np.abs(at(self.outputs) - log_jump)
                require(gap < 5e-3, f"{name} is off by {np.max(gap):.3g}")
            return
        law, y, step = self.law, self.outputs, 1e-4 * spread(self.law)
        log_slope = np.log((law.cdf(y + step) - law.cdf(y - step)) / (2 * step))
        lower, upper = working_range(self.component)
        beyond = [end + sign * step for end, sign in zip(law.support(), (-1, 1), strict=True)]
        for name, at in (("logpdf", law.logpdf), ("log_density", self._log_density)):
            gap = np.abs(at(y) - log_slope)
            require(gap < 5e-3, f"{name} is off by {np.max(gap):.3g}")
            for outside in beyond:
                possible = (outside > lower) & (outside < upper)
                values = at(np.where(possible, outside, y))[possible]
                require(values == -np.inf, f"{name} is {values[:1]} outside the support")

    def check_moments(self) -> None:
        """Mend the distribution's `mean` and `var`, or remove them: they are then derived from `ppf`."""
        law, t = self.law[:2], np.linspace(-16, 16, 1601 if is_discrete(self.component) else 161)
        values, weights = quantiles_at_logits(law, t), special.softmax(-2 * np.logaddexp(t / 2, -t / 2))
        mean = weights @ values
        terms = weights[:, None] * (values - mean) ** 2
        variance = terms.sum(axis=0)
        heavy = ~(np.maximum(terms[0], terms[-1]) < 2e-4 * variance)  # tails that this rule cannot judge
        found = law.mean(), law.var()
        require(heavy | (np.abs(found[0] - mean) < 0.06 * np.sqrt(variance)), f"the means {found[0]} should be {mean}")
        require(heavy | (np.abs(found[1] / variance - 1) < 0.1), f"the variances {found[1]} should be {variance}")

    def check_derivatives(self) -> None:
        """Differentiate in the predictors (log σ, not σ), or remove `derivatives` to get numerical ones."""
        given = self.component.derivatives(self.outputs, self.predictors)
        numerical = Family.derivatives(self.component, self.outputs, self.predictors)
        self._require_agreement(given, numerical, "`log_density`")

    def check_interval_derivatives(self) -> None:
        """Give log P(lower < Y ≤ upper) and its derivatives in the predictors, where either end may be infinite.
        Or remove `interval_derivatives` to get numerical ones.
        """
        shift = 0.5 if is_discrete(self.component) else 0.0  # a count's interval ends between whole numbers
        lower, upper = self.law.ppf(0.2) - shift, self.law.ppf(0.7) + shift
        endless = np.full(len(lower), np.inf)
        for kind, (first, last) in (("", (lower, upper)), (" below", (-endless, upper)), (" above", (lower, endless))):
            given = self.component.interval_derivatives(first, last, self.predictors)
            numerical = Family.interval_derivatives(self.component, first, last, self.predictors)
            self._require_agreement(given, numerical, f"the cdf, for an interval{kind and ' that is open' + kind}")

    def _require_agreement(self, given: Sequence[Array], numerical: Sequence[Array], source: str) -> None:
        family, units = self.component, self.units
        sizes = (1.0, units, units * units[:, None])
        for what, ours, theirs, size in zip(("value", "gradient", "Hessian"), numerical, given, sizes, strict=True):
            require_shape(theirs, ours.shape, f"the {what}")
            agrees = np.isclose(theirs * size, ours * size, rtol=5e-3, atol=5e-3).all(axis=-1)
            names = [family.parameters[i].name for i in np.unravel_index(agrees.argmin(), agrees.shape)]
            require(agrees, f"the {what}{f' in {names}' if names else ''} disagrees with differences of {source}")

    def check_information(self) -> None:
        """`information` approximates E[score scoreᵀ] in the predictors. Remove it to get a numerical one."""
        family, (k, n) = self.component, self.predictors.shape
        given = family.information(self.predictors)
        require_shape(given, (k, k, n), "the information")
        matrices = np.moveaxis(given * self.units * self.units[:, None], -1, 0)
        require(np.isfinite(matrices), "the information is not finite")
        require(close(matrices, matrices.swapaxes(1, 2), 1e-6), "the information is not symmetric")
        require(
            np.linalg.eigvalsh(matrices) > -1e-6 * np.abs(matrices).max(), "the information has a negative direction"
        )
        if type(family).information is Family.information:
            return
        levels = special.ndtr(nodes := np.linspace(-3.5, 3.5, 40))
        predictors = np.repeat(self.predictors[:, :1], len(levels), axis=1)
        scores = family.derivatives(self.law[0].ppf(levels), predictors)[1] * self.units[:, :1]
        expected = scores**2 @ special.softmax(-(nodes**2) / 2)
        for parameter, found, wanted in zip(family.parameters, np.diag(matrices[0]), expected, strict=True):
            near = wanted / 3 - 0.01 < found < 3 * wanted + 0.01
            require(near, f"the information on {parameter.name!r} is {found / wanted:.3g} times its score's variance")

    def check_preferred_parts(self) -> None:
        """Map "basis", "selector", "initializer", "estimator" or "optimizer" to an instance or an installed name."""
        for part, given in self.component.preferred_parts().items():
            require(part in PART_KINDS and part != "family", f"`preferred_parts` names the part {part!r}")
            try:
                REGISTRY.resolve(PART_KINDS[part], given)
            except ComponentError as error:
                raise Finding(f"its preferred {part} cannot be used ({error})") from None

    def check_saving(self) -> None:
        """A model file keeps a family's name and plain settings, so make it an attrs class or a dataclass of those."""
        if REGISTRY.identify("families", self.component) is not None:
            try:
                StoredComponent.of("families", self.component)
            except ComponentError as error:
                raise Finding(f"a model of it cannot be saved ({error})") from None

    def check_fits_auto(self) -> None:
        """Mend any other failure first. Then bring `start` closer, or name an initializer in `preferred_parts`."""
        self._require_fit("auto")

    def check_fits_paper(self) -> None:
        """Mend any other failure first. Then bring `start` closer, or give degree=0 to an ill-determined shape."""
        if np.isfinite(self.law.var()).all():  # the paper starts from least squares, which needs a variance
            self._require_fit("paper")

    def _require_fit(self, method: str) -> None:
        family, x = self.component, np.linspace(0, 1, 400)
        _ = self.predictors  # a start that is not finite is the fault to report, not the runs drawn from it
        y = draw_outputs(family, x, np.random.default_rng(0))
        emulator = fit(x, y, inputs=[stats.uniform()], method=method, family=family, rng=0)
        points = np.linspace(0.05, 0.95, 10)
        truth = true_law(family, points)
        quantiles = truth.ppf(LEVELS)
        outputs = np.exp(quantiles) if family.log_output else quantiles
        for uncertainty in (False, True):
            error = np.mean(np.abs(emulator.predict(points, uncertainty).cdf(outputs) - truth.cdf(quantiles)))
            require(error < 0.07, f"fitted to {len(x)} runs of its own, its probabilities are off by {error:.2f}")

    def _can_scale(self) -> bool:
        ends = np.array(working_range(self.component))
        if is_discrete(self.component):
            return False
        return bool(scale_powers(self.component).any() and (np.isinf(ends) | (ends == 0)).all())

    def _log_density(self, y: Array) -> Array:
        return self.component.log_density(y, self.predictors)
