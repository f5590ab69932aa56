"""Designs that choose households or clusters by their welfare, beyond what covariates show.

The unweighted fit then describes the sample. The population's density is the sample's times the
expected weight given the score (Pfeffermann and Sverchkov 2007). Here that factor is

    r = exp(g(t) + b d) / E[exp(g(t) + b d) | m],

for a household's score t, its prediction m from covariates and area, and its cluster's mean d of
t - m. g is a linear spline, fitted to the log weights within clusters. b is such that the weights
over r, their ignorable part, no longer tell anything of t - m. The correction maps the scores'
quantiles under the weights to those under their ignorable part. A replicate's weights are the
ignorable part times the r of its own scores, so its direct estimates err as the real ones do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.clusters import Clusters
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.transforms.base import Composed, Transform
from povertymap.estimators.transforms.household_size_adjustment import SizeShift
from povertymap.estimators.transforms.reweighted import QuantileMap
from povertymap.inputs.errors import Note

SIGNIFICANCE = 0.01
NEGLIGIBLE = 0.02  # change that weighting makes to the residuals' mean or sd, over their sd
HOUSEHOLDS_PER_KNOT, MOST_KNOTS = 60, 16
RAKING_KNOTS, RAKING_ROUNDS = 5, 10
STEEPEST = 2.0  # of log r, for one standard deviation of d
NORMAL_POINTS = special.ndtri((np.arange(64) + 0.5) / 64)


def _means(values: Floats, unit: Ints) -> Floats:
    return (np.bincount(unit, values) / np.maximum(np.bincount(unit), 1))[unit]


def _linear_spline(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` knots at quantiles, and the (knots, n) basis."""
    knots = np.unique(np.quantile(values, np.linspace(0.01, 0.99, count)))
    return knots, np.array([np.interp(values, knots, hat) for hat in np.eye(len(knots))])


def _raked(weight: Floats, like: Floats, values: Floats) -> Floats:
    """`weight`, adjusted smoothly so that `values` are distributed as under the weights `like`."""
    basis = _linear_spline(values, RAKING_KNOTS)[1]
    basis = basis[basis.any(axis=1)]
    for _ in range(RAKING_ROUNDS):
        weight = weight * ((basis @ like / (basis @ weight)) @ basis)
    return weight


@dataclass(frozen=True)
class WeightedSample:
    design: Design
    weight: Floats  # (n,)
    clusters: Clusters
    region: Ints  # (n,)

    @classmethod
    def of(cls, inputs: EstimationInputs, design: Design) -> "WeightedSample":
        survey, rows = inputs.survey, design.sample.rows
        clusters = Clusters.within(design.sample.group, survey.cluster[rows])
        return cls(design, survey.weight[rows], clusters, survey.region[rows])

    def residuals(self, fit: NestedFit, scores: Floats) -> Floats:
        """t - m, about its mean in each region."""
        left = (
            scores - self.design.fitted(fit.coefficients) - fit.area_blup[self.design.sample.area]
        )
        return left - _means(left, self.region)

    def relative(self, weight: Floats) -> Floats:
        """Regions' weights differ by design, and the model's effects allow for that."""
        return weight / _means(weight, self.region)

    def bias(self, weight: Floats, residuals: Floats) -> float:
        """How far the population's scores lie above the model of the sample."""
        return float(np.mean(self.relative(weight) * residuals))

    def uneven_bias(self, residuals: Floats, predicted: Floats) -> Floats:
        """(n,) how much more than elsewhere each area's weights raise its clusters' means.

        Households may be chosen by welfare in some places only, as where small clusters are taken
        whole. This is the area's BLUP of that rise, beyond its trend in the `predicted` score, with
        the variance between areas from the products of pairs of clusters.
        """
        clusters, nesting = self.clusters, self.design.sample.nesting
        rise = (self.weight / clusters.means(self.weight) - 1) * residuals
        rise, level = (
            np.bincount(clusters.of_household, each) / clusters.count for each in (rise, predicted)
        )
        trend = _linear_spline(level, RAKING_KNOTS)[1].T
        rise -= trend @ linalg.lstsq(trend, rise)[0]
        area = nesting.group_area[clusters.group]
        count, total = np.bincount(area), np.bincount(area, rise)
        pairs = count @ (count - 1)
        between = (total @ total - rise @ rise) / pairs if pairs else 0.0
        if between <= 1e-12:
            return np.zeros_like(residuals)
        blup = total / (count + max(rise.var() / between - 1, 1e-9))
        shift = blup[self.design.sample.area]
        return shift - shift.mean()

    def p_value(self, residuals: Floats) -> float:
        """A score test that the weights are unrelated to the residuals.

        It has up to three terms: clusters' weights against their residuals, and households' weights
        within a cluster against their residuals and their squares. Each cluster is one observation.
        """
        weight, means = self.relative(self.weight), self.clusters.means
        between, within = means(weight) - 1, weight - means(weight)
        own = residuals - means(residuals)
        terms = [(between, residuals), (within, own), (within, own**2)]
        unit = self.clusters.of_household
        scores = np.array([np.bincount(unit, w * e) for w, e in terms if np.abs(w).max() > 1e-6])
        if not scores.any():
            return 1.0
        scores = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
        inverse, rank = linalg.pinvh(scores @ scores.T, return_rank=True)
        totals = scores.sum(axis=1)
        return float(special.chdtrc(rank, max(totals @ inverse @ totals, 0)))

    def spline(self, scores: Floats, fixed: Floats) -> tuple[Floats, Floats]:
        """The knots and values of g, with x'b held constant."""
        count = int(np.clip(len(scores) // HOUSEHOLDS_PER_KNOT, 2, MOST_KNOTS))
        knots, hats = _linear_spline(scores, count)
        clustered = len(scores) > 1.5 * len(self.clusters)
        unit = self.clusters.of_household if clustered else self.region
        y, *x = (each - _means(each, unit) for each in (np.log(self.weight), *hats, fixed))
        return knots, linalg.lstsq(np.transpose(x), y, cond=1e-8)[0][: len(knots)]


@dataclass(frozen=True)
class WeightModel:
    sample: WeightedSample
    knots: Floats
    values: Floats  # of g at the knots
    slope: float  # b
    residual_sd: float
    cluster_variance: float  # of d, and so its covariance with t - m

    @classmethod
    def fit(cls, sample: WeightedSample, fit: NestedFit, scores: Floats) -> "WeightModel":
        residuals = sample.residuals(fit, scores)
        spline = sample.spline(scores, sample.design.fitted(fit.coefficients))
        variance = float(sample.clusters.means(residuals).var())
        flat = cls(sample, *spline, 0.0, float(residuals.std()), variance)

        def left(slope: float) -> float:
            factor = replace(flat, slope=slope).factor(scores, residuals)
            return sample.bias(sample.weight / factor, residuals) ** 2

        reach = STEEPEST / max(np.sqrt(variance), 1e-3 * flat.residual_sd)
        return replace(flat, slope=float(optimize.minimize_scalar(left, bounds=(-reach, reach)).x))

    def factor(self, scores: Floats, residuals: Floats) -> Floats:
        """(n,) r, up to a constant."""
        centre = scores - residuals + self.slope * self.cluster_variance
        grid = np.linspace(centre.min(), centre.max(), 40)
        around = np.interp(
            grid[:, None] + self.residual_sd * NORMAL_POINTS, self.knots, self.values
        )
        expected = np.interp(centre, grid, np.exp(around).mean(axis=1))
        of_cluster = self.slope * self.sample.clusters.means(residuals)
        return np.exp(np.interp(scores, self.knots, self.values) + of_cluster) / expected


class Correction:
    def __init__(self, sample: WeightedSample, fit: NestedFit, scores: Floats) -> None:
        self._sample, self._model = sample, WeightModel.fit(sample, fit, scores)
        residuals = sample.residuals(fit, scores)
        ignorable = sample.weight / self._model.factor(scores, residuals)
        # The population's predictions are known, so their distribution needs no correcting.
        self._ignorable = _raked(ignorable, sample.weight, scores - residuals)
        self.to_model = QuantileMap.between(scores, sample.weight, self._ignorable)
        self._bias = sample.bias(sample.weight, residuals)
        self.shift = sample.uneven_bias(residuals, scores - residuals)

    def in_replicate(self, refit: NestedFit, scores: Floats) -> tuple[Floats, float]:
        sample = self._sample
        residuals = sample.residuals(refit, scores)
        weight = self._ignorable * self._model.factor(scores, residuals)
        return weight / sample.weight, sample.bias(weight, residuals) - self._bias


@dataclass(frozen=True)
class Informativeness:
    """What the test of the weights found, and what is done about it."""

    parameters: dict[str, float]
    notes: tuple[Note, ...] = ()
    correction: Correction | None = None

    @property
    def shift(self) -> Floats | None:
        """(n,) to add to the scores before fitting again, if the bias differs between areas."""
        return self.correction.shift if self.correction and self.correction.shift.any() else None

    def applied_to(self, transform: Transform) -> Transform:
        if not self.correction:
            return transform
        if isinstance(transform, Composed) and isinstance(transform.outer, SizeShift):
            return replace(transform, inner=self.applied_to(transform.inner))
        return Composed(transform, self.correction.to_model)

    def on_model_scale(self, scores: Floats) -> Floats:
        """Surveyed households' scores, as the corrected transform gives them."""
        return self.correction.to_model.forward(scores) if self.correction else scores

    def in_replicate(self, refit: NestedFit, scores: Floats) -> tuple[Floats | float, float]:
        """(n,) factors on the survey's weights, and the correction's error as a shift of scores."""
        return self.correction.in_replicate(refit, scores) if self.correction else (1.0, 0.0)


def assess_weights(
    inputs: EstimationInputs, design: Design, fit: NestedFit, scores: Floats
) -> Informativeness:
    """Test the weights against the residuals of the (n,) `scores`, and correct if asked to."""
    sample, weighting = WeightedSample.of(inputs, design), inputs.spec.weighting
    if weighting == "pseudo_eb" or np.ptp(sample.relative(sample.weight)) < 1e-6:
        return Informativeness({})
    residuals = sample.residuals(fit, scores)
    p_value = sample.p_value(residuals)
    parameters = {"informative_weights_p_value": p_value}
    bias, sd = sample.bias(sample.weight, residuals), residuals.std()
    of_spread = np.sqrt(sample.bias(sample.weight, residuals**2)) - sd
    if p_value >= SIGNIFICANCE or max(abs(bias), abs(of_spread)) < NEGLIGIBLE * sd:
        return Informativeness(parameters)
    parameters["informative_weights_bias"] = -bias
    found = (
        "The survey's weights tell something about welfare that the covariates do not "
        f"({'p < 0.001' if p_value < 1e-3 else f'p = {p_value:.3f}'}): the sample is "
        f"{'poorer' if (bias > 0) != inputs.survey.binary else 'richer'} than its population."
    )
    if weighting == "none":
        advice = (
            "This model ignores the weights, so only benchmarking corrects its estimates, and its "
            'errors may be too small. Compare with model.weighting = "tested" or with Fay-Herriot.'
        )
        return Informativeness(parameters, (Note("weights", f"{found} {advice}"),))
    advice = (
        "The estimates and their errors are corrected for that. If you know what the design "
        "selected on, such as urban and rural strata, add it as a covariate."
    )
    notes = (Note("weights", f"{found} {advice}"),)
    return Informativeness(parameters, notes, Correction(sample, fit, scores))
