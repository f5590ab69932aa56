"""Which indicators mean the same in two rounds. Change is published for those alone."""

import re
from dataclasses import dataclass, replace

import numpy as np

from povertymap.dataset.build import Dataset
from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.indicators.definitions import Average, Indicator, OwnFunction
from povertymap.estimators.indicators.measures import Quantile
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.project.rounds import Percentile, Round, ShareOfMedian


@dataclass(frozen=True)
class RoundPair:
    """The earlier round, then the later."""

    names: tuple[str, str]
    sections: tuple[Round, Round]

    @property
    def years(self) -> float:
        """From the middle of one period to that of the other, and at least a month."""
        first, second = (it.period for it in self.sections)
        assert first
        assert second
        days = (second.start - first.start + (second.end - first.end)).days / 2
        return max(days / 365.25, 1 / 12)

    def refusal(self, reason: object, what: str = "") -> Note:
        return Note("change", f"No change since round {self.names[0]} is published{what}. {reason}")

    def require_same_welfare(self) -> None:
        first, second = self.sections
        if second.comparable is False:
            raise InputError(f"[rounds.{self.names[1]}] has comparable = false.")
        if second.comparable:
            return
        if first.assets or second.assets:
            differs = "An asset index is built for each round alone, on a scale of its own."
        elif _measure(first) != _measure(second):
            differs = f"The welfare measure was {_shown(first)}, and is now {_shown(second)}."
        elif (first.household_size is None) != (second.household_size is None):
            differs = "One round counts people, by `household_size`, and the other households."
        else:
            return
        raise InputError(f"The rounds are not comparable. {differs} {self._unless()}")

    def comparable_indicators(
        self, earlier: EstimationInputs, later: EstimationInputs
    ) -> tuple[list[str], list[Note]]:
        """The later round's indicators that the earlier has too, at the same poverty line."""
        known = {it.name: it for it in earlier.indicators}
        shared = [it for it in later.indicators if it.name in known]
        moved = [it.name for it in shared if self._line_differs(known[it.name], it)]
        notes = []
        if new := [it.name for it in later.indicators if it.name not in known]:
            notes.append(self.refusal("That round has no such indicator.", f" for {examples(new)}"))
        if moved and not self.sections[1].comparable:
            reason = f"The rounds are not comparable: their poverty lines differ. {self._unless()}"
            notes.append(self.refusal(reason, f" for {examples(moved)}"))
            shared = [it for it in shared if it.name not in moved]
        if moved and (money := [it.name for it in shared if _is_money(it)]):
            message = (
                f"The poverty line differs from round {self.names[0]}'s. If prices do too, the "
                f"change in {examples(money)} includes inflation: deflate welfare with `derive`."
            )
            notes.append(Note("change", message))
        return [it.name for it in shared], notes

    def _line_differs(self, earlier: Indicator, later: Indicator) -> bool:
        if isinstance(later, Average) and later.power is not None:
            line = later.name.partition("_")[2]
        elif isinstance(later.of, OwnFunction):
            line = ""
        else:
            return False
        first, second = (it.lines.get(line) for it in self.sections)
        if first is None or second is None:
            return False
        if any(isinstance(it, Percentile | ShareOfMedian) for it in (first, second)):
            return first != second
        return not np.allclose(earlier.line, later.line, rtol=1e-6, atol=0)

    def _unless(self) -> str:
        return f"If both mean the same, set comparable = true in [rounds.{self.names[1]}]."


def on_same_map(earlier: Dataset, later: Dataset) -> Dataset:
    """`earlier` with the later round's regions, which a survey may have named differently."""
    first, second = earlier.population.geography, later.population.geography
    if (first.areas.ids, first.subareas.ids) != (second.areas.ids, second.subareas.ids):
        raise InputError("The rounds are not comparable: their areas or sub-areas differ.")
    survey = earlier.survey
    if (
        len(first.regions) == len(second.regions)
        and (first.area_region == second.area_region).all()
    ):
        return earlier
    if survey.official or (survey.area == UNKNOWN).any():
        raise InputError(
            "The rounds are not comparable: their regions differ, and the earlier one has "
            "benchmarks or households that are known only by region."
        )
    return replace(
        earlier,
        survey=replace(survey, region=second.area_region[survey.area]),
        population=replace(earlier.population, geography=second),
    )


def _column(section: Round) -> str:
    return section.welfare or section.direct or ""


def _expression(section: Round) -> str:
    """What makes the column, if it is derived."""
    derived = {fold(k): it for own in (*section.files, section) for k, it in own.derive.items()}
    return "".join(derived.get(fold(_column(section)), "").lower().split())


def _measure(section: Round) -> str:
    """Without the round's own years, so that `rate_2018` and `rate_2023` are one measure."""
    assert section.period
    years = range(section.period.start.year, section.period.end.year + 1)
    own = "|".join(f"{it}|{it % 100:02}" for it in years)
    text = f"{fold(_column(section))}={_expression(section)}"
    return re.sub(rf"(?<=[a-z_ ])({own})(?!\d)", "", text)


def _shown(section: Round) -> str:
    expression = _expression(section)
    return f"{_column(section)!r}" + (f" = {expression}" if expression else "")


def _is_money(indicator: Indicator) -> bool:
    return indicator.name == "mean" or isinstance(indicator.of, Quantile)
