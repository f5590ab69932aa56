"""Shift the model's estimates until they agree with their targets.

Indicators that do not add up over people, such as the Gini coefficient, are never benchmarked.
Arrays may have a leading axis of replicates, which are treated just as the real estimates are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from povertymap.estimators.benchmarking.blend import model_error_variance, survey_weights
from povertymap.estimators.benchmarking.coherence import Ordering
from povertymap.estimators.benchmarking.scales import RATE_SCALES, Difference, Groups, Ratio, Scale
from povertymap.estimators.benchmarking.targets import Targets, usable
from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.results import OfficialTargets
from povertymap.inputs.errors import InputError

TARGET_STREAM = 51


@dataclass(frozen=True)
class Benchmark:
    inputs: EstimationInputs
    to: str  # "region", "nation" or "blend"
    targets: Targets
    scales: Sequence[Scale | None]
    ordering: Ordering  # of areas
    estimate: Floats  # (T, I, P) the model's
    subareas: Floats | None  # (I, S)

    @classmethod
    def of(cls, inputs: EstimationInputs, fitted: FittedMethod) -> "Benchmark":
        """Means take a ratio where they are positive, and a difference where they may not be."""
        spec, official = inputs.spec, inputs.survey.official
        positive = (fitted.estimate > 0).all(axis=(0, 2)) & (inputs.survey.welfare.min() >= 0)
        scales: list[Scale | None] = []
        for indicator, is_positive in zip(inputs.indicators, positive, strict=True):
            if spec.benchmark == "none" or not isinstance(indicator, Average):
                scales.append(None)
            elif indicator.is_rate:
                scales.append(RATE_SCALES[spec.benchmark])
            else:
                scales.append(Ratio() if is_positive else Difference())
        ordering = Ordering.of(inputs.indicators, official.figures if official else ())
        modelled = (fitted.estimate, fitted.subareas)
        found = cls(inputs, spec.benchmark_to, Targets.of(inputs), scales, ordering, *modelled)
        if found._divides_areas and fitted.subareas is None:
            raise InputError(
                f'The benchmarks divide areas, but model.method = "{spec.method}" has no estimates '
                "for parts of an area. Use a household model, or benchmarks for whole regions."
            )
        return found

    @cached_property
    def _levels(self) -> tuple[Groups, Groups, Groups]:
        """Areas, regions and the nation, as groups of areas."""
        axis = self.inputs.axis
        return (
            Groups(np.arange(axis.areas), axis.area_people, axis.areas),
            Groups(axis.area_region, axis.area_people, axis.regions),
            Groups(np.zeros(axis.areas, np.intp), axis.area_people, 1),
        )

    @cached_property
    def by_place(self) -> Ordering:
        """The order of indicators in all P places."""
        return self.ordering.over(*self._levels)

    @property
    def _divides_areas(self) -> bool:
        return any(self.scales) and self.targets.cells.count > self.inputs.axis.areas

    def _shifted(self) -> Iterator[tuple[int, Scale]]:
        return ((i, scale) for i, scale in enumerate(self.scales) if scale)

    def _with_areas(self, estimate: Floats, areas: Floats) -> Floats:
        """(..., I, P) with new `areas`. Where an average's have changed, wider places follow."""
        wider = np.concatenate([level.means(areas) for level in self._levels], axis=-1)
        found = np.concatenate([areas, estimate[..., areas.shape[-1] :]], axis=-1)
        changed = (np.abs(found - estimate) > 0).any(axis=-1, keepdims=True)
        adds_up = np.array([[isinstance(each, Average)] for each in self.inputs.indicators])
        return self.by_place.clip(np.where(changed & adds_up, wider, found))

    def unbenchmarked(self, estimate: Floats) -> Floats:
        """(..., I, P) in order. Only a model of each indicator alone can be out of it."""
        areas = self.ordering.clip(estimate[..., : self.inputs.axis.areas])
        return self._with_areas(estimate, areas)

    def cells(self, estimate: Floats) -> Floats:
        """(..., I, P) to (..., I, C). An area's parts differ as the real fit's sub-areas do."""
        targets, areas = self.targets, estimate[..., : self.inputs.axis.areas]
        cells = areas[..., targets.areas.of]
        if self._divides_areas and self.subareas is not None:
            for i, scale in self._shifted():
                pattern = targets.cells.means(_filled(self.subareas[i]))
                pattern = np.broadcast_to(pattern, cells[..., i, :].shape)
                cells[..., i, :] = scale.onto(pattern, areas[..., i, :], targets.areas)
        return cells

    def _shift_together(
        self, i: int, scale: Scale, cells: Floats, figure: Floats, which: Flags
    ) -> Floats:
        """(..., 1) the one shift at which the domains in `which` match their joint figure."""
        domains, weights = self.targets.domains, self.targets.national_weights(i)[which]
        joint = (figure[..., which] @ weights / weights.sum())[..., None]
        inside = which[domains.of]
        whole = Groups(np.zeros(inside.sum(), np.intp), domains.people[inside], 1)
        shift = scale.solve(cells[..., inside], joint, whole)
        return np.where(usable(self.inputs.indicators[i], joint), shift, 0)

    def _blended(
        self, i: int, scale: Scale, cells: Floats, figure: Floats, anchor: Flags
    ) -> Floats:
        """(..., D) part of the way to `figure`, from the model's as shifted to fit `anchor`."""
        shift = self._shift_together(i, scale, cells, figure, anchor)
        model = self.targets.domains.means(scale.move(cells, shift))
        variance = self.targets.sampling_variance(i, scale)
        known, weights = np.isfinite(self.targets.figure[i] + variance), np.zeros_like(model)
        departures = scale.stable.forward(figure) - scale.stable.forward(model)
        if known.any():
            weights[..., known] = survey_weights(departures[..., known], variance[known])
        return model + weights * (figure - model)

    def _shifts(self, i: int, scale: Scale, cells: Floats, figure: Floats) -> Floats:
        """(..., D) from one indicator's (..., C) estimates; NaN where a domain has no target."""
        domains, known = self.targets.domains, np.isfinite(self.targets.figure[i])
        if not known.any():
            return figure
        shifts, target = np.zeros_like(figure), figure
        if self.to == "blend":
            target = self._blended(i, scale, cells, figure, known)
        elif self.to == "region" and (thin := self.targets.thin[i]).any():
            anchor = known & ~thin if (known & ~thin).any() else known
            target = np.where(thin, self._blended(i, scale, cells, figure, anchor), figure)
        if self.to != "nation":
            fit = usable(self.inputs.indicators[i], target)
            solved = scale.solve(cells, np.where(fit, target, 0.5), domains)
            if self.to == "region":
                return np.where(fit, solved, np.nan)
            shifts = np.where(fit, solved, 0)
            cells = scale.move(cells, shifts[..., domains.of])
        shifts += self._shift_together(i, scale, cells, figure, known)
        return np.where(known, shifts, np.nan)

    def final_cells(self) -> Floats:
        """(I, C) the real estimates in the last epoch, benchmarked."""
        return self._apply(self.cells(self.unbenchmarked(self.estimate)), self.targets.figure)

    def _apply(self, epochs: Floats, figure: Floats) -> Floats:
        """(..., T, I, C) estimates and (..., I, D) figures to the last epoch's (..., I, C) cells.

        The shifts are those of the first epoch, which is the survey's.
        """
        domains = self.targets.domains
        shifts, cells = np.full_like(figure, np.nan), epochs[..., -1, :, :].copy()
        for i, scale in self._shifted():
            shifts[..., i, :] = self._shifts(i, scale, epochs[..., 0, i, :], figure[..., i, :])
        ordering = self.ordering.within(self.targets.areas.of)
        shifts = ordering.over(domains).follow(np.nan_to_num(shifts), np.isnan(shifts))
        for i, scale in self._shifted():
            cells[..., i, :] = scale.move(cells[..., i, :], shifts[..., i, domains.of])
        held = domains if self.to == "region" else replace(domains, of=0 * domains.of, count=1)
        return ordering.reconcile(cells, self.scales, held)

    def places(self, estimate: Floats, cells: Floats) -> Floats:
        """(..., I, P) from the last epoch's `estimate` and its benchmarked `cells`."""
        estimate = self.unbenchmarked(estimate)
        areas = estimate[..., : self.inputs.axis.areas].copy()
        for i, _ in self._shifted():
            areas[..., i, :] = self.targets.areas.means(cells[..., i, :])
        return self._with_areas(estimate, areas)

    def repeated(self, replicates: Replicates) -> Floats:
        """(B, I, P) each replicate's estimates, benchmarked to figures of its own."""
        truth = self.targets.domains.means(self.cells(replicates.truth))
        epochs = self.cells(self.unbenchmarked(replicates.estimate))
        # Indicators share their noise, as they share a sample: more poverty, less welfare.
        normal = self.inputs.random(TARGET_STREAM).standard_normal((2, *truth[:, 0].shape))
        figure = np.full_like(truth, np.nan)
        for i, scale in self._shifted():
            noise, miss = normal if self.inputs.indicators[i].is_rate else -normal
            figure[:, i] = self.targets.drawn(i, scale, truth[:, i], replicates.direct[:, i], noise)
            epochs[:, :, i] = self._with_model_error(i, scale, epochs[:, :, i], miss[:, None])
        return self.places(replicates.estimate[:, -1], self._apply(epochs, figure))

    def _with_model_error(self, i: int, scale: Scale, cells: Floats, normal: Floats) -> Floats:
        """(..., C) replicates' estimates, off by as much as the real model misses about domains.

        The model is right in its own replicates. That is harmless only in a matched domain.
        """
        targets, stable = self.targets, scale.stable
        unmatched = targets.thin[i] | (self.to != "region")
        variance = targets.sampling_variance(i, scale)
        known = np.isfinite(targets.figure[i] + variance)
        if not unmatched.any() or known.sum() < 2:
            return cells
        model = targets.domains.means(self.cells(self.estimate[0])[i])
        departures = stable.forward(targets.figure[i]) - stable.forward(model)
        sd = unmatched * model_error_variance(departures[known], variance[known]) ** 0.5
        missed = stable.back(stable.forward(targets.domains.means(cells)) + sd * normal)
        return scale.onto(cells, missed, targets.domains)

    def spread(self, cells: Floats) -> Floats | None:
        """(I, S) the sub-areas' estimates, moved so that they average to their (I, C) `cells`."""
        if self.subareas is None:
            return None
        groups, missing = self.targets.cells, np.isnan(self.subareas)
        ordering = self.ordering.within(self.targets.areas.of[groups.of])
        values = ordering.clip(np.where(missing, cells[:, groups.of], self.subareas))
        for i, scale in self._shifted():
            values[i] = scale.onto(values[i], cells[i], groups)
        return np.where(missing, np.nan, ordering.reconcile(values, self.scales, groups))

    def official(self, i: int, before: Floats, cells: Floats) -> OfficialTargets | None:
        """Indicator `i`'s official figures, beside (I, P) estimates and (I, C) final ones."""
        targets, given = self.targets, np.flatnonzero(self.targets.official[i])
        if not (self.scales[i] and len(given)):
            return None
        found = (targets.domains.means(each[i]) for each in (self.cells(before), cells))
        columns = (targets.figure[i], targets.official_se[i], *found)
        names = tuple(targets.names[d] for d in given)
        return OfficialTargets(names, *(column[given] for column in columns))


def _filled(values: Floats) -> Floats:
    """A sub-area with no estimate has no people, so any value serves."""
    return np.where(np.isnan(values), np.nanmean(values), values)
