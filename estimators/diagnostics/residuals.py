"""The shape of a model's errors, in forms that disclose no single record."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial, special, stats

from povertymap.estimators.data import Floats, Ints

SHAPIRO_MOST = 5000  # Royston's p-value is not calibrated beyond this
QUANTILE_POINTS = 80
RESIDUAL_BINS = 25
NEIGHBOURS = 5


@dataclass(frozen=True)
class Shape:
    count: int
    skewness: float
    kurtosis: float  # 3 for a normal distribution
    shapiro_w: float
    shapiro_p: float


@dataclass(frozen=True)
class Quantiles:
    """A normal Q-Q plot whose points are means over runs of the sorted, standardised values."""

    normal: Floats
    observed: Floats
    counts: Ints


@dataclass(frozen=True)
class BinnedResiduals:
    fitted: Floats
    mean: Floats
    spread: Floats  # the standard deviation
    counts: Ints


@dataclass(frozen=True)
class Moran:
    statistic: float
    expected: float
    p_value: float  # against positive autocorrelation
    neighbours: int


def varies(values: Floats) -> bool:
    """Whether the values differ by more than rounding error."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-9 * max(np.abs(values).max(), 1e-3))


def shape(values: Floats) -> Shape | None:
    """Moments of all the values, and Shapiro-Wilk on a fixed random 5,000 where there are more."""
    if len(values) < 4 or not varies(values):
        return None
    tested = values
    if len(values) > SHAPIRO_MOST:
        tested = np.random.default_rng(0).choice(values, SHAPIRO_MOST, replace=False)
    w, p = stats.shapiro(tested)
    skewness, kurtosis = stats.skew(values), stats.kurtosis(values, fisher=False)
    return Shape(len(values), float(skewness), float(kurtosis), float(w), float(p))


def quantiles(values: Floats, least: int) -> Quantiles | None:
    """Runs hold `least` values or more, and are shortest in the tails, where models fail."""
    count = len(values)
    if count < 3 * least or not varies(values):
        return None
    normal = special.ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    observed = np.sort(values - values.mean()) / values.std(ddof=1)
    starts = [0]
    for start in np.searchsorted(normal, np.linspace(normal[0], normal[-1], QUANTILE_POINTS)):
        if start - starts[-1] >= least and count - start >= least:
            starts.append(int(start))
    counts = np.diff([*starts, count])
    normal, observed = (np.add.reduceat(it, starts) / counts for it in (normal, observed))
    return Quantiles(normal, observed, counts)


def binned_residuals(fitted: Floats, residuals: Floats, least: int) -> BinnedResiduals | None:
    """Bins of about equal size. Tied fitted values share a bin, so row order does not matter."""
    bins = min(RESIDUAL_BINS, len(fitted) // (2 * least))
    if bins < 2:
        return None
    order = np.argsort(fitted)
    fitted, residuals = fitted[order], residuals[order]
    starts = [0]
    for start in np.searchsorted(fitted, fitted[np.arange(1, bins) * len(fitted) // bins]):
        if start - starts[-1] >= least:
            starts.append(int(start))
    if len(starts) < 2:
        return None
    counts = np.diff([*starts, len(fitted)])
    mean = np.add.reduceat(residuals, starts) / counts
    squares = np.add.reduceat((residuals - np.repeat(mean, counts)) ** 2, starts)
    spread = np.sqrt(squares / np.maximum(counts - 1, 1))
    return BinnedResiduals(np.add.reduceat(fitted, starts) / counts, mean, spread, counts)


def moran(values: Floats, centres: Floats, neighbours: int = NEIGHBOURS) -> Moran | None:
    """Moran's I over each place's nearest neighbours, with Cliff and Ord's randomisation test."""
    n = len(values)
    if n < neighbours + 3 or not varies(values):
        return None
    weights = _nearest(centres, neighbours)
    z = values - values.mean()
    statistic = float(z @ (weights @ z) / (z @ z))
    expected = -1 / (n - 1)
    both_ways = weights + weights.T
    s1 = both_ways.power(2).sum() / 2
    s2 = (both_ways.sum(axis=1) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    second_moment = (
        n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
        - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    ) / ((n - 1) * (n - 2) * (n - 3) * float(n * n))
    score = (statistic - expected) / np.sqrt(second_moment - expected**2)
    return Moran(statistic, expected, float(special.ndtr(-score)), neighbours)


def _nearest(centres: Floats, neighbours: int) -> sparse.csr_array:
    """Rows that sum to one. Where centres coincide, a place may not be its own first match."""
    n = len(centres)
    found = spatial.KDTree(centres).query(centres, neighbours + 1)[1]
    others_first = np.argsort(found == np.arange(n)[:, None], axis=1, kind="stable")
    columns = np.take_along_axis(found, others_first, axis=1)[:, :neighbours].ravel()
    rows = np.repeat(np.arange(n), neighbours)
    return sparse.csr_array((np.full(len(rows), 1 / neighbours), (rows, columns)), shape=(n, n))
