"""A nested error model of two rounds, in which area and sub-area effects persist.

A unit is a sampled sub-area, a cluster or a whole area. Its mean in the two rounds is

    y = (level - change / 2, level + change / 2) + sampling error
    level = x'b + area effect + unit effect,   and change likewise

An effect with variance s² in each round and correlation r between them has independent parts, of
variance s² (1 + r) / 2 in the level and 2 s² (1 - r) in the change. This is the model of Rao and Yu
(1994) for two periods, with a second level of nesting. Two rounds say little about r, so it is
integrated over with the other variances and not fixed at its REML estimate.

Shapes use U units, A areas, K targets and B replicates. Responses have a spread of about 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit, log_expit, softmax

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints

TO_ROUNDS = np.array([[1, -0.5], [1, 0.5]])  # from (level, change)
# Half-normal priors of the standard deviations of area and unit effects, then of each shrunk group.
PRIOR_SD = np.array([0.5, 0.5, 0.2, 0.1, 0.1])
MOST_TURNOVER = 1.15  # sqrt(1 - r) reaches this, so that r = 0 is no boundary
# Each prior is multiplied by x ** (power - 1). The shrunk groups may well explain nothing, but
# areas are kept off r = 1, where intervals would be too short.
PRIOR_POWER = np.array([1, 1, 0.5, 0.5, 0.5, 1.5, 1])
PROPOSALS = 160
STEPS = 0.025 * 2.0 ** np.arange(10)  # from the mode
NEGLIGIBLE = 8  # a fall in the log posterior
FLATTENING = 0.7  # of the proposal, since the axes are not quite independent
FIXED = -1


@dataclass(frozen=True)
class Design:
    """The columns of K targets. A coefficient has the prior N(0, sd²), times its group's."""

    level: Floats  # (K, p)
    change: Floats  # (K, q)
    area: Ints  # (K,)
    sd: Floats  # (p + q,)
    group: Ints  # (p + q,) FIXED, or one of three groups whose variance is estimated


@dataclass(frozen=True)
class Units:
    response: Floats  # (U, 2)
    observed: Flags  # (U, 2)
    sampling_covariance: Floats  # (U, 2, 2)
    shared_clusters: Floats  # (U,) covariance to add, were clusters' effects wholly persistent
    design: Design  # a row for each unit
    target: Ints  # (U,) the target that the unit is, or UNKNOWN
    has_effects: bool

    def later_only(self) -> "Units":
        return replace(self, observed=self.observed & [False, True])


@dataclass(frozen=True)
class Variances:
    """One point of the parameter space: five logs of standard deviations, then two logits."""

    point: Floats

    @property
    def sd(self) -> Floats:
        return np.exp(self.point[:5])

    @property
    def persistence(self) -> Floats:
        """(2,) of area and unit effects."""
        return 1 - (MOST_TURNOVER * expit(self.point[5:])) ** 2

    def of_effect(self, which: int) -> Floats:
        """(2,) variances of the level and the change of the area (0) or unit (1) effect."""
        r = self.persistence[which]
        return self.sd[which] ** 2 * np.array([(1 + r) / 2, 2 * (1 - r)]) + 1e-12

    @property
    def log_prior(self) -> float:
        logs = np.concatenate([self.point[:5], log_expit(self.point[5:])])
        tails = log_expit(-self.point[5:]).sum() - ((self.sd / PRIOR_SD) ** 2).sum() / 2
        return float(PRIOR_POWER @ logs + tails)


@dataclass(frozen=True)
class Draw:
    means: Floats  # (2, K) each target's mean in each round
    coefficients: Floats
    variances: Variances


def _inverse(matrices: Floats) -> tuple[Floats, Floats]:
    """(..., 2, 2) symmetric matrices' inverses, and the logs of their determinants."""
    a, b, c = matrices[..., 0, 0], matrices[..., 1, 1], matrices[..., 0, 1]
    determinant = a * b - c * c
    adjugate = np.stack([b, -c, -c, a], axis=-1).reshape(matrices.shape)
    return adjugate / determinant[..., None, None], np.log(determinant)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]


class JointModel:
    def __init__(self, units: Units, targets: Design, areas: int) -> None:
        self.units, self.targets, self.areas = units, targets, areas
        self.by_area = sum_matrix(units.design.area, areas)
        self.response = np.where(units.observed, units.response, 0) @ np.linalg.inv(TO_ROUNDS).T
        self.both = units.observed[:, :, None] & units.observed[:, None, :]

    def log_posterior(self, point: Floats) -> float:
        variances = Variances(point)
        return Conditional(self, variances).log_likelihood + variances.log_prior

    def variance_draws(self, count: int, rng: np.random.Generator) -> list[tuple[Variances, int]]:
        """Points with how often each is drawn: importance resampling about the mode."""
        start = np.concatenate([np.log(PRIOR_SD / 2), [0, 0]])
        mode = optimize.minimize(
            lambda point: -self.log_posterior(point),
            start,
            method="L-BFGS-B",
            bounds=[(-8, 4)] * len(start),
            options={"eps": 1e-5, "ftol": 1e-5},
        ).x
        shares = [(rng.permutation(PROPOSALS) + 0.5) / PROPOSALS for _ in mode]  # a Latin hypercube
        along = np.array([self._along(mode, axis, it) for axis, it in enumerate(shares)])
        points, proposal = along[:, 0].T, along[:, 1].sum(axis=0)
        weights = softmax(np.array([self.log_posterior(it) for it in points]) - proposal)
        picks = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + 0.5) / count)
        return [
            (Variances(points[at]), int(times))
            for at, times in zip(*np.unique(picks, return_counts=True), strict=True)
        ]

    def _along(self, mode: Floats, axis: int, shares: Floats) -> tuple[Floats, Floats]:
        """Quantiles of the flattened posterior on one axis through the mode, and its log there."""
        seen = {0.0: self.log_posterior(mode)}
        for steps in (-STEPS, STEPS):
            for step in steps:
                seen[step] = self.log_posterior(mode + step * np.eye(len(mode))[axis])
                if seen[step] < seen[0] - NEGLIGIBLE:
                    break
        knots, logs = np.array(sorted(seen.items())).T
        grid = np.linspace(knots[0], knots[-1], 1000)
        logs = FLATTENING * np.interp(grid, knots, logs)
        picks = np.searchsorted(np.cumsum(softmax(logs))[:-1], shares)
        return mode[axis] + grid[picks], logs[picks]

    def draws(self, points: list[tuple[Variances, int]], rng: np.random.Generator) -> list[Draw]:
        """Joint replicates of both rounds, in antithetic pairs."""
        found = []
        for variances, times in points:
            conditional = Conditional(self, variances)
            for _ in range(times):
                shapes = (len(self.targets.sd), (self.areas, 2), (len(self.targets.area), 2))
                normals = [rng.standard_normal(shape) for shape in shapes]
                found += [conditional.draw(*(s * it for it in normals)) for s in (1, -1)]
        return found


class Conditional:
    """The posterior given the variances. Unit effects are absorbed first, then area effects."""

    def __init__(self, model: JointModel, variances: Variances) -> None:
        self._model, self._variances = model, variances
        design, units = model.units.design, model.units
        self._unit = variances.of_effect(1) * units.has_effects
        shared = units.shared_clusters * max(variances.persistence[1], 0)
        sampling_covariance = units.sampling_covariance + shared[:, None, None] * (1 - np.eye(2))
        total = sampling_covariance + TO_ROUNDS * self._unit @ TO_ROUNDS.T
        inverse, unit_logs = _inverse(np.where(model.both, total, np.eye(2)))
        flat = (inverse * model.both).reshape(-1, 4) @ np.kron(TO_ROUNDS, TO_ROUNDS)
        self._precision = w = flat.reshape(-1, 2, 2)

        # The response rides along as a last column.
        weighted = [
            np.hstack([w[:, k, :1] * design.level, w[:, k, 1:] * design.change, wy[:, None]])
            for k, wy in enumerate(_times(w, model.response).T)
        ]
        last = model.response[:, 0] @ weighted[0] + model.response[:, 1] @ weighted[1]
        cross = np.vstack([design.level.T @ weighted[0], design.change.T @ weighted[1], last])
        self._sums = np.stack([model.by_area @ it for it in weighted], axis=1)
        area = variances.of_effect(0)
        self._area, area_logs = _inverse(
            (model.by_area @ flat).reshape(-1, 2, 2) + np.diag(1 / area)
        )
        width = len(cross)
        cross -= self._sums.reshape(-1, width).T @ (self._area @ self._sums).reshape(-1, width)

        sd = design.sd * np.where(design.group == FIXED, 1, variances.sd[2:][design.group])
        self._root = linalg.cholesky(cross[:-1, :-1] + np.diag(sd**-2), check_finite=False)
        self._half = linalg.solve_triangular(self._root, cross[:-1, -1], trans="T")
        logs = unit_logs.sum() + area_logs.sum() + model.areas * np.log(area).sum()
        logs += 2 * np.log(sd * np.diag(self._root)).sum()
        self.log_likelihood = float(-(logs + cross[-1, -1] - self._half @ self._half) / 2)

    @cached_property
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Cholesky factors of the covariances of area effects and of sampled units' effects."""
        left = np.diag(self._unit) - self._unit[:, None] * self._precision * self._unit
        return np.linalg.cholesky(self._area), np.linalg.cholesky(left + 1e-12 * np.eye(2))

    def draw(self, for_coefficients: Floats, for_areas: Floats, for_targets: Floats) -> Draw:
        """From standard normal arrays of the shapes (p + q,), (A, 2) and (K, 2)."""
        model, units = self._model, self._model.units
        beta = linalg.solve_triangular(self._root, self._half + for_coefficients)
        areas = _times(self._area, self._sums @ np.append(-beta, 1))
        areas += _times(self._roots[0], for_areas)

        def explained(design: Design) -> Floats:
            level, change = np.split(beta, [design.level.shape[1]])
            parts = np.column_stack([design.level @ level, design.change @ change])
            return parts + areas[design.area]

        effects, known = np.sqrt(self._unit) * for_targets, units.target != UNKNOWN
        if units.has_effects and known.any():
            own = self._unit * _times(self._precision, model.response - explained(units.design))
            own += _times(self._roots[1], for_targets[units.target])
            effects[units.target[known]] = own[known]
        elif units.has_effects:
            effects[:] = 0  # the units are clusters, of which an area has many
        return Draw(TO_ROUNDS @ (explained(model.targets) + effects).T, beta, self._variances)
