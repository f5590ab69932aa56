"""What the areas are made to agree with: a figure for each of D domains, with its error.

Domains are the regions, unless official figures divide the country another way. A cell is an
area's part of a domain, so where domains are regions the C cells are the areas.
"""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.benchmarking.blend import smoothed_variances
from povertymap.estimators.benchmarking.scales import TINY, Groups, Scale
from povertymap.estimators.by_group import common_value
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints
from povertymap.estimators.direct.estimates import Domains, domain_estimates, domains_of, is_thin
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.method_interface import EstimationInputs


def usable(indicator: Indicator, figure: Floats) -> Flags:
    """A sample with no poor household does not show that nobody is poor, nor the reverse."""
    inside = (figure > 0) & (figure < 1 - TINY)
    return inside if indicator.is_rate else np.isfinite(figure)


@dataclass(frozen=True)
class Targets:
    names: tuple[str, ...]  # (D,)
    cells: Groups  # of sub-areas
    areas: Groups  # of cells
    domains: Groups  # of cells
    region: Ints  # (D,) the region that the domain is, or UNKNOWN
    sample: Domains
    figure: Floats  # (I, D) NaN where there is none
    survey: Floats  # (I, D) the survey's own figure
    survey_se: Floats  # (I, D)
    official: Flags  # (I, D)
    official_se: Floats  # (I, D)
    located: Floats  # (D,) the share of the survey's people whom replicates draw

    @classmethod
    def of(cls, inputs: EstimationInputs) -> "Targets":
        survey, population = inputs.survey, inputs.population
        geography, official = population.geography, survey.official
        names = official.names if official else geography.regions.names
        domain = official.subarea_domain if official else geography.subarea_region
        keys, cell = np.unique(geography.subarea_area * len(names) + domain, return_inverse=True)
        cells = Groups(cell, population.people, len(keys))
        areas = Groups(keys // len(names), cells.total, len(geography.areas))
        domains = Groups(keys % len(names), cells.total, len(names))

        of_region = common_value(geography.subarea_region, len(geography.regions), domain)
        region = common_value(domain, len(names), geography.subarea_region)
        region[of_region[region] == UNKNOWN] = UNKNOWN
        place = of_region[survey.region]
        for finer, of_finer in (
            (survey.area, common_value(areas.of, areas.count, domains.of)),
            (survey.subarea, domain),
        ):
            place = np.where(finer == UNKNOWN, place, of_finer[finer])
        sample = domains_of(survey, place, domains.total, inputs.axis)

        own, se, given, given_se = np.full((4, len(inputs.indicators), len(names)), np.nan)
        for i, indicator in enumerate(inputs.indicators):
            if isinstance(indicator, Average):
                lines = inputs.axis.household_lines(indicator.line, survey)
                own[i], se[i], _ = domain_estimates(indicator, survey, lines, sample)
            if official and indicator.name in official.figures:
                given[i], given_se[i] = official.figures[indicator.name]
        located = np.nan_to_num(sample.mean(1.0 * (survey.area != UNKNOWN)))
        figure, is_given = own.copy(), ~np.isnan(given)
        figure[is_given] = given[is_given]
        figures = (figure, own, se, is_given, given_se)
        return cls(names, cells, areas, domains, region, sample, *figures, located)

    @property
    def thin(self) -> Flags:
        """(I, D) the survey's figures that rest on too little to be matched."""
        return is_thin(self.sample.clusters, self.sample.households) & ~self.official

    @property
    def se(self) -> Floats:
        """(I, D) an official figure that states no error is given the survey's."""
        return np.where(np.isnan(self.official_se), self.survey_se, self.official_se)

    def national_weights(self, i: int) -> Floats:
        """(D,) those that give the survey's own national figure, or else the domains' people."""
        return self.domains.total if self.official[i].any() else self.sample.total

    def sampling_variance(self, i: int, scale: Scale) -> Floats:
        """(D,) on the scale's stable scale, smoothed unless it is official."""
        sizes = (self.sample.clusters.astype(float), self.sample.effective_households())
        own = scale.stable_variance(self.survey[i], self.survey_se[i])
        stated = scale.stable_variance(self.figure[i], self.official_se[i])
        return np.where(np.isnan(stated), smoothed_variances(own, *sizes), stated)

    def drawn(self, i: int, scale: Scale, truth: Floats, direct: Floats, normal: Floats) -> Floats:
        """(B, D) the figures that replicates would have, given their (B, D) true values.

        `direct` (B, R) is from the households in the model. The others, and official figures,
        add their share of the sampling variance through the standard `normal` (B, D). So far as
        households were left out, a lean in where the rest live is no error of the figure.
        """
        share = np.where(self.official[i] | (self.region == UNKNOWN), 0, self.located)
        error = np.nan_to_num(direct[:, self.region] - truth)
        figure = truth + share * (error - (1 - share) * error.mean(axis=0))
        stated = scale.stable_variance(self.figure[i], self.se[i])
        is_reliable = (self.se[i] > 0) & ~self.thin[i]
        variance = np.nan_to_num(np.where(is_reliable, stated, self.sampling_variance(i, scale)))
        noise = np.sqrt(np.maximum(1 - share, 0) * variance) * normal
        noisy = scale.stable.back(scale.stable.forward(figure) + noise)
        return np.where(np.isnan(self.figure[i]), np.nan, np.where(share < 1, noisy, figure))
