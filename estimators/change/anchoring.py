"""Making a projection agree with a rate that is known for the later year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.benchmarking.scales import RATE_SCALES, Groups
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.data import Flags, Floats, Places
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.mse.intervals import IntervalScale
from povertymap.estimators.places import PlaceAxis
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.ids import fold, id_key
from povertymap.inputs.project.projection import ProjectionSettings

LOGIT = RATE_SCALES["logit"]


@dataclass(frozen=True)
class Anchor:
    name: str  # of the indicator
    groups: Groups  # of areas: the nation, or the regions
    figure: Floats  # (G,) NaN where there is none
    variance: Floats  # (G,) on the arcsine scale
    followers: tuple[str, ...]  # the other averages

    @classmethod
    def of(cls, base: EstimatedRound, settings: ProjectionSettings) -> "Anchor | None":
        """The anchor of the first headcount, if one is set."""
        if not settings.anchor:
            return None
        axis = base.inputs.axis
        averages = [it for it in base.inputs.indicators if isinstance(it, Average)]
        name = next((it.name for it in averages if it.is_headcount), None)
        if name is None:
            raise InputError('projection.anchor is a rate: add "headcount" to model.indicators.')
        if isinstance(settings.anchor, dict):
            groups = Groups(axis.area_region, axis.area_people, axis.regions)
            figure = _by_region(settings.anchor, base.inputs.population.geography.regions)
            se = base.column(name, "rmse")[axis.levels["region"]]
        else:
            groups = Groups(np.zeros(axis.areas, np.intp), axis.area_people, 1)
            figure, se = np.array([settings.anchor]), base.column(name, "rmse")[-1:]
        se = se if settings.anchor_se is None else np.full_like(se, settings.anchor_se)
        followers = tuple(it.name for it in averages if it.name != name)
        return cls(name, groups, figure, se**2 / (4 * figure * (1 - figure)), followers)

    @property
    def given(self) -> Flags:
        return ~np.isnan(self.figure)

    @property
    def is_national(self) -> bool:
        return self.groups.count == 1

    def applied(
        self, estimates: Mapping[str, Floats], scales: Mapping[str, IntervalScale]
    ) -> dict[str, Floats]:
        """(P,) by indicator. Other averages follow the rate as they do from area to area."""
        areas, moved = slice(len(self.groups.of)), {k: it.copy() for k, it in estimates.items()}
        before = estimates[self.name][areas]
        target = np.where(self.given, self.figure, self.groups.means(before))
        moved[self.name][areas] = LOGIT.onto(before, target, self.groups)
        start, end = (scales[self.name].forward(it[self.name][areas]) for it in (estimates, moved))
        for name in self.followers if np.ptp(start) else ():
            own = scales[name].forward(estimates[name][areas])
            moved[name][areas] = scales[name].back(
                own + np.polyfit(start, own, 1)[0] * (end - start)
            )
        return moved

    def anchored(self, axis: PlaceAxis) -> tuple[Flags, Floats]:
        """(P,) the places whose figure the anchor gives, and its variance there."""
        variance = np.full(len(axis), np.nan)
        if self.groups.count == axis.regions:
            variance[axis.levels["region"]] = self.variance
        shares = self.groups.total / self.groups.total.sum()
        nation = shares @ self.figure
        squares = shares**2 @ (self.variance * self.figure * (1 - self.figure))
        variance[-1] = squares / (nation * (1 - nation))
        return ~np.isnan(variance), variance


def _by_region(given: Mapping[str, float], regions: Places) -> Floats:
    position = {fold(name): at for at, name in enumerate(regions.names)}
    by_id = {id_key(it): at for at, it in enumerate(regions.ids)}
    found = {key: by_id.get(id_key(key), position.get(fold(key))) for key in given}
    if unknown := [key for key, at in found.items() if at is None]:
        raise InputError(
            f"projection.anchor names {examples(unknown)}, but the regions are "
            f"{examples(regions.names)}. Give their ids or names."
        )
    if len(set(found.values())) < len(found):
        raise InputError("projection.anchor gives one region twice, by its id and by its name.")
    figure = np.full(len(regions), np.nan)
    figure[np.array(list(found.values()))] = list(given.values())
    return figure
