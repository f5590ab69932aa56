"""Shrink coefficients instead of trusting a selection.

A model of the selected columns alone overstates them, takes the rest for zero, and leaves too
little variance to its area effects, so its intervals are short. Here every candidate stays in, with
a random coefficient. Regions share one variance and the spatial basis a second. The selected
columns get a variance apart from the other covariates' if the likelihood gains clearly more than
picking them costs. REML estimates these variances together with the effects', by the
Fellner-Schall iteration (Wood and Fasiolo 2017). The bootstrap draws coefficients from their
posterior, so uncertainty about which columns matter reaches the intervals.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import betaln

from povertymap.estimators.covariates.candidates import SMALLEST_BLOCK, Column
from povertymap.estimators.covariates.design import Design, Priors
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import (
    Equations,
    GroupMeans,
    NestedFit,
    Nesting,
    Solution,
    fit_reml,
)
from povertymap.estimators.mixed_model.variance_multiplier import variance_multiplier
from povertymap.estimators.results import Term, TermLevel
from povertymap.estimators.selection import Selected

BLOCKS = ("free", "selected", "unselected", "region", "spatial")
FREE, SELECTED, UNSELECTED, REGION, SPATIAL = range(len(BLOCKS))
MOST_ROUNDS = 60
MULTIPLIER_ROUNDS = 3
SETTLED = 0.02  # change in deviance over a round
STRONG_EVIDENCE = 10  # in deviance (Kass and Raftery 1995)
LIMITS = (1e-9, 1e6)  # of a block's variance over the household variance


@dataclass(frozen=True)
class ShrunkFit(NestedFit):
    equations: Equations
    priors: Priors
    block_variances: Floats  # over the household variance

    @property
    def block_sds(self) -> dict[str, float]:
        present = np.unique(self.priors.block[self.priors.block != FREE])
        sds = np.sqrt(self.block_variances * self.residual_variance)
        return {f"{BLOCKS[block]}_coefficient_sd": float(sds[block]) for block in present}

    def draw_coefficients(self, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal(len(self.coefficients))
        return self.coefficients + self.coefficient_error(normal)


def with_priors(candidates: Design, selected: Selected) -> Design:
    """Every usable candidate, each in its block."""
    columns, chosen = candidates.columns, set(selected.columns)
    block = np.array([_block_of(it, j in chosen) for j, it in enumerate(columns)], dtype=int)
    if (block == REGION).sum() < SMALLEST_BLOCK:
        block[block == REGION] = FREE
    usable = np.array([column.name not in selected.dropped for column in columns], dtype=bool)
    # A region or a knot without any sample still carries uncertainty.
    usable |= np.isin(block, (REGION, SPATIAL))
    design, block = candidates.only(np.flatnonzero(usable)), np.insert(block[usable], 0, FREE)
    # A column that is quiet in the sample but not elsewhere must not get a huge coefficient.
    local = np.maximum(design.by_group.std(axis=0), _spreads(design.by_subarea[0]))
    spread = np.concatenate([local, design.by_household.std(axis=0)])
    unit = np.where(np.isin(block, (SELECTED, UNSELECTED)), spread, 1)
    return replace(design, priors=Priors(block, unit))


def _spreads(columns: Floats) -> Floats:
    """Standard deviations of columns that are roughly centred, without a copy of them."""
    squares = np.einsum("ij,ij->j", columns, columns) / len(columns)
    return np.sqrt(np.maximum(squares - columns.mean(axis=0) ** 2, 0))


def _block_of(column: Column, chosen: bool) -> int:
    if column.level == "region":
        return REGION
    if column.spatial:
        return SPATIAL
    # Household covariates are few against the households, and their own units matter.
    if column.forced or (chosen and column.level == "household"):
        return FREE
    return SELECTED if chosen else UNSELECTED


def fit_shrunk(
    design: Design,
    scores: Floats,
    precision: Floats | None,
    near: NestedFit | None,
    unequal_effects: bool = False,
) -> ShrunkFit:
    """Given an earlier fit, keep its variance ratios: the bootstrap varies the true ones."""
    data, nesting = design.group_means(scores, precision), design.sample.nesting
    if isinstance(near, ShrunkFit):
        at = near.equations
        if precision is not None:
            at = Equations(data, at.nesting, at.ratios, at.penalty)
        refit = Solution(at, data, reml=True).result(converged=True)
        return replace(near, **vars(refit), equations=at)

    priors = design.priors
    assert priors is not None
    selected, unselected = ((priors.block == block).sum() for block in (SELECTED, UNSELECTED))
    alike = replace(priors, block=np.where(priors.block == UNSELECTED, SELECTED, priors.block))
    fit = _fit(data, nesting, alike)
    if selected and unselected:
        # The selection saw this same response, so its blocks must pay for having been picked.
        price = -2 * (betaln(selected + 1, unselected + 1) + np.log(selected + unselected + 1))
        apart = _fit(data, nesting, priors)
        fit = apart if apart.deviance + price + STRONG_EVIDENCE < fit.deviance else fit
    for _ in range(MULTIPLIER_ROUNDS if unequal_effects else 0):
        multiplier = variance_multiplier(design, fit, fit.equations)
        nesting = replace(nesting, variance_multiplier=multiplier)
        fit = _fit(data, nesting, fit.priors, near=fit)
    return fit


def _fit(
    data: GroupMeans, nesting: Nesting, priors: Priors, near: ShrunkFit | None = None
) -> ShrunkFit:
    counts = np.bincount(priors.block, minlength=len(BLOCKS))
    variances = near.block_variances if near else 0.2 / np.maximum(counts, 1)
    ratios, deviance = near.ratios if near else None, np.inf
    for _ in range(MOST_ROUNDS):
        penalty = _penalty(priors, variances)
        fit = fit_reml(
            data, nesting, start=ratios, tolerance=SETTLED, penalty=penalty, adjusted=True
        )
        equations = Equations(data, nesting, fit.ratios, penalty)
        if settled := abs(deviance - fit.deviance) < SETTLED:
            break
        ratios, deviance = fit.ratios, fit.deviance
        variances = _update(priors, variances, equations, equations.xy(data), fit)
    fit = replace(fit, converged=fit.converged and settled)
    return ShrunkFit(**vars(fit), equations=equations, priors=priors, block_variances=variances)


def _penalty(priors: Priors, variances: Floats) -> Floats:
    return np.where(priors.block == FREE, 0, priors.unit**2 / variances[priors.block])


def _update(
    priors: Priors, variances: Floats, equations: Equations, xy: Floats, fit: NestedFit
) -> Floats:
    """Several steps of variance = (sum of squared coefficients + variance) / degrees of freedom.

    The second term is a weak prior (Chung et al. 2013) that keeps a block from being switched off
    for good, and so from claiming that its columns certainly do not matter.
    """
    counts = np.bincount(priors.block, minlength=len(BLOCKS))
    for _ in range(5):
        penalty = _penalty(priors, variances)
        root = linalg.lapack.dtrtri(equations.factor_at(penalty), lower=True, overwrite_c=True)[0]
        beta, posterior_variance = root.T @ (root @ xy), np.einsum("ij,ij->j", root, root)
        degrees = np.bincount(priors.block, 1 - penalty * posterior_variance, len(BLOCKS))
        sums = np.bincount(priors.block, (beta * priors.unit) ** 2, len(BLOCKS))
        squares = sums / fit.residual_variance + variances * (counts >= SMALLEST_BLOCK)
        updated = np.clip(squares / np.maximum(degrees, 1e-9), *LIMITS)
        variances = np.where(counts > 0, updated, variances)
    return variances


def pooled_terms(
    design: Design, fit: NestedFit
) -> tuple[tuple[Term, ...], Floats, tuple[Term, ...]]:
    """Terms for readers, the sample's columns for them, and the terms that were pooled.

    Unselected columns and the spatial basis are pooled by level, each pool as one column with
    coefficient 1.
    """
    terms = design.terms(fit.coefficients, fit.covariance)
    if design.priors is None:
        return terms, design.matrix() + design.centre, ()
    pools: dict[tuple[str, TermLevel], list[int]] = {}
    for j, (term, block) in enumerate(zip(terms, design.priors.block, strict=True)):
        if block in (UNSELECTED, SPATIAL):
            name = "spatial surface" if block == SPATIAL else f"other {term.level} covariates"
            pools.setdefault((name, term.level), []).append(j)
    pooled = [j for members in pools.values() for j in members]
    own = np.setdiff1d(np.arange(len(terms)), pooled)
    parts = (fit.coefficients * np.isin(np.arange(len(terms)), it) for it in pools.values())
    sums = [design.fitted(beta) + design.centre @ beta for beta in parts]
    matrix = design.only(own[1:] - 1).matrix() + design.centre[own]
    totals = [
        Term(f"{name} ({len(js)}, shrunk)", level, 1.0, np.nan)
        for (name, level), js in pools.items()
    ]
    shown = (*(terms[j] for j in own), *totals)
    return shown, np.column_stack([matrix, *sums]), tuple(terms[j] for j in pooled)
