"""Fit the two-fold nested-error model from per-group sums, by REML or ML.

A group is a sampled sub-area. Its mean is x'b + u_area + v_group + e, and in units of the scale
s2 the means of one area have covariance H = diag(v + d_g) + u 11', where d_g is 1 / n_g
for household data. With w_g = 1 / (v + d_g), T = sum(w) and c = u / (1 + uT),

    inverse(H) = diag(w) - c ww',

so each step costs one pass over the groups and one small Cholesky factor, however many households
there are. The scale is profiled out, and (u, v) are found by projected Newton steps on the
average information (Gilmour, Thompson and Cullis 1995), which reach zero exactly.

`Nesting.variance_multiplier` multiplies both u and v, area by area.

Without `Within` sums the scale is 1 and `sampling_variance` holds known sampling variances. That is
the Fay-Herriot model and its sub-area form.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.mse.intervals import Z95
from povertymap.inputs.errors import InputError

MOST_STEPS = 200
FEWEST_ADJUSTED = 10  # sampled areas


@dataclass(frozen=True)
class Nesting:
    """Which area each group is in, and which of the two effects the model has."""

    group_area: Ints  # (G,)
    areas: int
    area_effect: bool = True
    group_effect: bool = True
    variance_multiplier: Floats | None = None  # (A,) multiplies both effects' variances

    @cached_property
    def of_areas(self) -> Floats:
        return np.ones(self.areas) if self.variance_multiplier is None else self.variance_multiplier

    @cached_property
    def of_groups(self) -> Floats:
        return self.of_areas[self.group_area]

    @cached_property
    def by_area(self) -> sparse.csr_array:
        return sum_matrix(self.group_area, self.areas)

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.group_area, values, self.areas).astype(float, copy=False)


@dataclass(frozen=True)
class Within:
    """Cross-products of households' deviations from their group's mean."""

    xx: Floats  # (p, p)
    xy: Floats  # (p,)
    yy: float
    households: int


@dataclass(frozen=True)
class GroupMeans:
    x: Floats  # (G, p)
    y: Floats  # (G,)
    sampling_variance: Floats  # (G,) variance of the mean's own error, over the scale
    within: Within | None = None
    _latest: list[tuple[Nesting, Floats, Floats, Floats]] = field(
        default_factory=list, init=False, repr=False, compare=False
    )

    def weighted_sums(self, w: Floats, nesting: Nesting) -> tuple[Floats, Floats]:
        """x' diag(w) x, and (A, p) each area's sum of w x.

        The latest are kept: w is the same for every area variance and every penalty.
        """
        for known, weights, products, by_area in self._latest:
            if known.group_area is nesting.group_area and (abs(weights - w) <= 1e-14 * w).all():
                return products, by_area
        root = np.sqrt(w)
        scaled = root[:, None] * self.x
        sums = scaled.T @ scaled, sum_matrix(nesting.group_area, nesting.areas, root) @ scaled
        self._latest[:] = [(nesting, w, *sums)]
        return sums


@dataclass(frozen=True)
class NestedFit:
    """Estimates, and the distribution of the effects given the sample.

    u_a is normal with `area_blup` and `area_posterior_variance`. Given u_a, v_g is normal with
    mean shrinkage * (residual - u_a) and variance group_variance * (1 - shrinkage).
    """

    coefficients: Floats  # (p,)
    factor: Floats  # (p, p) lower Cholesky factor of scale * inverse(covariance)
    area_variance: float
    group_variance: float
    residual_variance: float  # the household variance
    variance_errors: Floats  # (2,) approximate standard errors of the two variances
    residual: Floats  # (G,)
    shrinkage: Floats  # (G,)
    area_blup: Floats  # (A,)
    area_posterior_variance: Floats  # (A,)
    deviance: float  # -2 log likelihood, up to terms free of the response and the variances
    converged: bool
    variance_multiplier: Floats | None = field(default=None, kw_only=True)  # as in `Nesting`

    @property
    def ratios(self) -> Floats:
        return np.array([self.area_variance, self.group_variance]) / self.residual_variance

    @property
    def covariance(self) -> Floats:
        inverse = linalg.cho_solve((self.factor, True), np.eye(len(self.factor)))
        return self.residual_variance * inverse

    def coefficient_error(self, normal: Floats) -> Floats:
        """Independent standard normals, given the covariance of the coefficients."""
        draw = np.sqrt(self.residual_variance) * normal
        return linalg.solve_triangular(self.factor, draw, "T", lower=True, check_finite=False)

    def draw_coefficients(self, rng: np.random.Generator) -> Floats:
        """Those of a bootstrap population. Fixed coefficients are kept as estimated."""
        return self.coefficients

    def group_effects(self, nesting: Nesting) -> Floats:
        """(G,) the predicted second effect alone."""
        return self.shrinkage * (self.residual - self.area_blup[nesting.group_area])

    def area_effects(self, nesting: Nesting) -> Floats:
        """(A,) the predicted first effect, and NaN for an area with no sample."""
        sampled = np.bincount(nesting.group_area, minlength=nesting.areas) > 0
        return np.where(sampled, self.area_blup, np.nan)

    def effect_variances(self, nesting: Nesting) -> dict[str, float]:
        """By level, for the effects that the model has."""
        variances = {"area": self.area_variance} if nesting.area_effect else {}
        return variances | ({"subarea": self.group_variance} if nesting.group_effect else {})


class Equations:
    """The generalised least-squares equations at given variance ratios, for any response.

    A positive `penalty` makes a coefficient random, with variance scale / penalty.
    """

    def __init__(
        self, data: GroupMeans, nesting: Nesting, ratios: Floats, penalty: Floats | None = None
    ) -> None:
        self.nesting, self.ratios = nesting, ratios
        self.penalty = np.zeros(data.x.shape[1]) if penalty is None else penalty
        self.w = 1 / (ratios[1] * nesting.of_groups + data.sampling_variance)
        self.total = nesting.total(self.w)
        self.damping = 1 / (1 + ratios[0] * nesting.of_areas * self.total)
        self.c = ratios[0] * nesting.of_areas * self.damping

        self._x = data.x
        products, self.area_x = data.weighted_sums(self.w, nesting)
        pooled = np.sqrt(self.c)[:, None] * self.area_x
        self.xx = products - pooled.T @ pooled
        if data.within:
            self.xx += data.within.xx
        try:
            self.factor = self.factor_at(self.penalty)
        except linalg.LinAlgError:
            raise InputError(
                "The model's design is singular: its covariates are collinear in the sample. "
                "Leave some out with model.exclude, or let the lasso select."
            ) from None

    def factor_at(self, penalty: Floats) -> Floats:
        """The lower Cholesky factor of `xx`, with `penalty` added to its diagonal."""
        penalised = self.xx.copy()
        penalised.flat[:: len(penalised) + 1] += penalty
        return linalg.cholesky(penalised.T, lower=True, overwrite_a=True, check_finite=False)

    def solved_x(self) -> Floats:
        """(G, p) inverse(H) @ x."""
        solved = (-self.c[:, None] * self.area_x)[self.nesting.group_area]
        solved += self._x
        solved *= self.w[:, None]
        return solved

    def leverages(self) -> tuple[Floats, Floats]:
        """What estimating the coefficients takes from `diagonals`, before any multiplier.

        They are zero for an effect that the model lacks.
        """
        root = linalg.lapack.dtrtri(self.factor, lower=True)[0]

        def squares(rows: Floats) -> Floats:
            turned = linalg.blas.dtrmm(1.0, root, rows.T, lower=True, overwrite_b=True)
            return np.einsum("ij,ij->j", turned, turned)

        by_area = squares(self.damping[:, None] * self.area_x)
        by_group = squares(self.solved_x()) if self.nesting.group_effect else 0 * self.w
        return by_area * self.nesting.area_effect, by_group

    def xy(self, data: GroupMeans) -> Floats:
        return self.solve(data.y) @ self._x + (data.within.xy if data.within else 0)

    def solve(self, values: Floats) -> Floats:
        """inverse(H) @ values."""
        pooled = self.c * self.nesting.total(self.w * values)
        return self.w * (values - pooled[self.nesting.group_area])

    def solve_xx(self, values: Floats) -> Floats:
        return linalg.cho_solve((self.factor, True), values, check_finite=False)

    def diagonals(self) -> tuple[Floats, Floats]:
        """The terms of trace(inverse(H) dH) for each ratio: by area, then by group."""
        nesting = self.nesting
        own = self.w * (1 - self.w * self.c[nesting.group_area])
        return nesting.of_areas * self.total * self.damping, nesting.of_groups * own

    def information(self) -> Floats:
        """Twice the expected information of each ratio, with everything else known."""
        return np.array([terms @ terms for terms in self.diagonals()])


class Solution:
    """The equations solved for one response, and the likelihood there."""

    def __init__(self, equations: Equations, data: GroupMeans, reml: bool) -> None:
        self.equations, self.within, self.reml = equations, data.within, reml
        self._x = data.x
        self.beta = beta = equations.solve_xx(equations.xy(data))
        self.residual = data.y - data.x @ beta
        self.solved = equations.solve(self.residual)
        self.squares = float(self.residual @ self.solved + equations.penalty @ beta**2)

        self.residual_variance, misfit = 1.0, self.squares
        if within := data.within:
            self.squares += within.yy - float(beta @ (2 * within.xy - within.xx @ beta))
            self.squares = max(self.squares, np.finfo(float).tiny)
            degrees = within.households - reml * int((equations.penalty == 0).sum())
            if degrees <= 0:
                raise InputError(
                    f"The model's design is singular: {len(beta)} terms leave nothing to estimate "
                    f"its variances from {within.households:,} households. Use fewer covariates."
                )
            self.residual_variance = self.squares / degrees
            misfit = degrees * np.log(self.residual_variance)
        self.deviance = misfit - np.log(equations.w).sum() - np.log(equations.damping).sum()
        if reml:
            self.deviance += 2 * np.log(np.diag(equations.factor)).sum()
            self.deviance -= np.log(equations.penalty[equations.penalty > 0]).sum()

    def slope_and_curvature(self) -> tuple[Floats, Floats]:
        at, nesting = self.equations, self.equations.nesting
        traces = np.array([terms.sum() for terms in at.diagonals()])
        if self.reml:
            by_area, by_group = at.leverages()
            traces -= [nesting.of_areas @ by_area, nesting.of_groups @ by_group]
        directions = np.array([nesting.total(self.solved)[nesting.group_area], self.solved])
        directions *= nesting.of_groups
        explained = directions @ self.solved
        solved = np.array([at.solve(row) for row in directions])
        along_x, curvature = solved @ self._x, directions @ solved.T
        curvature -= along_x @ at.solve_xx(along_x.T)
        if self.within:
            curvature -= np.outer(explained, explained) / self.squares
        return traces - explained / self.residual_variance, curvature / self.residual_variance

    def result(self, converged: bool) -> NestedFit:
        at = self.equations
        return NestedFit(
            coefficients=self.beta,
            factor=at.factor,
            area_variance=float(at.ratios[0] * self.residual_variance),
            group_variance=float(at.ratios[1] * self.residual_variance),
            residual_variance=float(self.residual_variance),
            variance_errors=self.residual_variance
            * np.sqrt(2 / at.information())
            * _present(at.nesting),
            residual=self.residual,
            shrinkage=at.ratios[1] * at.nesting.of_groups * at.w,
            area_blup=at.c * at.nesting.total(at.w * self.residual),
            area_posterior_variance=self.residual_variance * at.c,
            deviance=float(self.deviance),
            converged=converged,
            variance_multiplier=at.nesting.variance_multiplier,
        )


def _present(nesting: Nesting) -> Floats:
    return np.array([nesting.area_effect, nesting.group_effect], dtype=float)


def solve_at(
    data: GroupMeans, nesting: Nesting, ratios: Floats, penalty: Floats | None = None
) -> NestedFit:
    """Generalised least squares at given (area, group) variances over the scale."""
    equations = Equations(data, nesting, np.asarray(ratios, dtype=float), penalty)
    return Solution(equations, data, reml=True).result(converged=True)


def fit_reml(
    data: GroupMeans,
    nesting: Nesting,
    *,
    reml: bool = True,
    start: Floats | None = None,
    tolerance: float = 1e-14,
    penalty: Floats | None = None,
    adjusted: bool = False,
) -> NestedFit:
    """Variance components, (p,) coefficients and BLUPs from G groups' means, by REML or ML.

    The search ends when a Newton step would gain less than `tolerance` of deviance.
    `adjusted` multiplies it by u ** ((1 + z^2) / 4), for z = 1.96. An area variance estimated too
    low costs intervals more coverage than one too high gives back, and this is the leading factor
    of the adjustment that Yoshimori and Lahiri (2014) derive to cancel that. It also keeps u off
    zero. It fades as areas are added, and is left out where they are too few to bound u.
    """
    enough = adjusted and len(np.unique(nesting.group_area)) >= FEWEST_ADJUSTED
    pull = (1 + Z95**2) / 2 if enough and nesting.area_effect else 0.0

    def objective(point: Solution) -> float:
        return point.deviance - pull * np.log(max(point.equations.ratios[0], 1e-300))

    present = _present(nesting)
    ratios = np.full(2, np.median(data.sampling_variance)) if start is None else start
    if pull and ratios[0] == 0:
        ratios = np.array([np.median(data.sampling_variance) / 100, ratios[1]])
    point = Solution(Equations(data, nesting, ratios * present, penalty), data, reml)
    for _ in range(MOST_STEPS):
        slope, curvature = point.slope_and_curvature()
        # The average information vanishes where the residuals do, or if u and v are confounded.
        curvature += np.diag(1e-6 * point.equations.information())
        ratios = point.equations.ratios
        if pull:
            slope[0] -= pull / ratios[0]
            curvature[0, 0] += pull / ratios[0] ** 2
        step = _projected_step(ratios, slope, curvature, present > 0)
        gain = float(-slope @ step)
        if gain < tolerance:
            return point.result(converged=True)
        rounding = 1e-13 * (1 + abs(point.deviance))
        # In a large sample, one step can gain enough to jump the adjustment's barrier at zero.
        least = np.array([ratios[0] / 100 if pull else 0, 0])
        for length in 0.5 ** np.arange(40):
            moved = np.maximum(ratios + length * step, least)
            trial = Solution(Equations(data, nesting, moved, penalty), data, reml)
            if objective(trial) <= objective(point) - 0.1 * length * gain + rounding:
                break
        else:
            return point.result(converged=gain < 1e-4)
        point = trial
    return point.result(converged=gain < 1e-4)


def _projected_step(ratios: Floats, slope: Floats, curvature: Floats, present: Flags) -> Floats:
    """The minimum of the local quadratic over non-negative ratios: inside, or on an edge."""
    if present.all():
        step: Floats = -np.linalg.solve(curvature, slope).astype(float)
        if (ratios + step >= 0).all():
            return step
    steps = [np.zeros(2)]
    for free, held in ((0, 1), (1, 0)):
        if present[free]:
            step = -ratios.copy()
            best = -(slope[free] + curvature[free, held] * step[held]) / curvature[free, free]
            step[free] = max(best, -ratios[free])
            steps.append(step)
    return min(steps, key=lambda step: step @ (slope + curvature @ step / 2))
