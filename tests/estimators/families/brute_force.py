"""Countries with errors of any shape, and their model integrated on a plain grid."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from benchmarks.paper_worlds import standardised
from tests.estimators.methods.trials import PLAIN
from tests.estimators.simulated import country

LOG = {"transform": "log", **PLAIN}
STEPS = np.linspace(-6, 6, 97)  # of an effect, in its standard deviations
EFFECTS = ("area", "subarea", "two_fold")


def shaped(seed, effects, effect, error, clusters=70, sampled=6, areas=30, subareas=4):
    """`effect` and `error` are scipy distributions, given standard deviations of 0.3 and 0.5.

    A two-fold model's sub-area effect is normal, with 0.2. Area 0 is not sampled.
    """
    rng = np.random.default_rng(seed)
    sds = (0, 0.2 * (effects == "two_fold"), 0)
    world = country(rng, areas, subareas, covariates=2, sds=sds)
    unit = world.subarea if effects == "subarea" else world.area
    errors = 0.3 * standardised(effect, rng, (unit.max() + 1,))[unit]
    world.welfare *= np.exp(errors + 0.5 * standardised(error, rng, unit.shape))
    world.line = float(np.quantile(world.welfare, 0.2))
    return world, world.survey(rng, clusters, sampled, skip_areas=(0,))


def skew_normal(shape, variance):
    """Azzalini's distribution, with mean 0 and that variance."""
    law = stats.skewnorm(shape)
    scale = np.sqrt(variance) / law.std()
    return stats.skewnorm(shape, -scale * law.mean(), scale)


class Grid:
    """The posterior of each unit's effect u, and of each sub-area's v given u."""

    def __init__(self, world, survey, effects, beta, variances, effect_density, error_log_density):
        population = world.population
        self._area, self._line = population.geography.subarea_area, np.log(world.line)
        self.unit = np.arange(len(self._area)) if effects == "subarea" else self._area
        self._linear = beta[0] + population.covariates.values @ beta[1:]
        self.residuals = np.log(survey.welfare) - self._linear[survey.subarea]
        self.u = STEPS * np.sqrt(variances["subarea" if effects == "subarea" else "area"])
        steps = STEPS[::3] if effects == "two_fold" else np.zeros(1)
        self.v = steps * np.sqrt(variances.get("subarea", 0))

        logs = np.zeros((len(self.unit), len(self.u), len(self.v)))
        errors = self.residuals[:, None, None] - self.u[:, None] - self.v
        np.add.at(logs, survey.subarea, error_log_density(errors))
        self._v_prior = softmax(-(steps**2) / 2)
        logs += np.log(self._v_prior)
        self._v_posterior = softmax(logs, axis=2)

        self.prior = effect_density(self.u) / effect_density(self.u).sum()
        by_unit = np.zeros((self.unit.max() + 1, len(self.u)))
        np.add.at(by_unit, self.unit, logsumexp(logs, axis=2))
        self.log_likelihood = logsumexp(by_unit, axis=1, b=self.prior).sum()
        self.posterior = self.prior * softmax(by_unit, axis=1)
        self.posterior /= self.posterior.sum(axis=1, keepdims=True)

    def rates(self, error_cdf, conditional=True, known=None):
        """Each area's headcount. `known` fixes the effects of the units where it is not NaN."""
        lattice = np.linspace(-8, 8, 8001)
        gaps = self._line - self._linear[:, None, None] - self.u[:, None] - self.v
        poor = np.interp(gaps, lattice, error_cdf(lattice))
        given_u = np.sum(poor * (self._v_posterior if conditional else self._v_prior), axis=2)
        rates = np.vecdot(given_u, self.posterior[self.unit] if conditional else self.prior)
        if known is not None:
            pairs = zip(known[self.unit], given_u, strict=True)
            fixed = np.array([np.interp(effect, self.u, row) for effect, row in pairs])
            rates = np.where(np.isnan(fixed), rates, fixed)
        return np.bincount(self._area, rates) / np.bincount(self._area)


def coefficients(model):
    return np.array([term.coefficient for term in model.terms])
