"""Everything that the files of one release are made from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl

from povertymap.estimators.data import Geography
from povertymap.estimators.diagnostics.summary import Diagnostics, diagnose
from povertymap.estimators.results import Result
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import Note
from povertymap.inputs.project.publication import ReportSettings
from povertymap.inputs.project.sources import Credit
from povertymap.report.indicators import Indicator, describe
from povertymap.report.table import caveat_of, estimates_table, subarea_table, with_caveat
from povertymap.report.tables.changes import Changes, changes_table
from povertymap.report.tables.further import FurtherTable
from povertymap.report.tables.of_result import tables_of
from povertymap.report.tables.targeting import draws_table
from povertymap.report.withholding import thin_places, withhold
from povertymap.report.wording.catalogue import wording_of
from povertymap.report.wording.messages import Wording, _
from povertymap.report.wording.relayed import NUMBER, relayed


@dataclass(frozen=True)
class CheckOutcome:
    name: str
    passed: bool
    detail: str = ""


@dataclass(frozen=True, kw_only=True)
class Publication:
    name: str  # the project's
    round: str
    release: str
    result: Result
    geography: Geography
    settings: ReportSettings = field(default_factory=ReportSettings)
    subareas: SubAreas | None = None  # None where the project has no boundaries
    notes: Sequence[Note] = ()  # the result's own notes are added to these
    comparisons: Mapping[str, Result] = field(default_factory=dict)  # by `[model] method`
    loadings: Mapping[str, float] | None = None  # of the asset index
    checks: Sequence[CheckOutcome] = ()
    credits: Sequence[Credit] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)  # label: a value or a mapping
    previous: pl.DataFrame | None = None  # the estimates table of the release before
    previous_release: str | None = None
    caveat: str | None = None  # a projection that is given none gets a standard one
    poverty_line: str | None = None  # in words, such as "60% of the median (10,885)"
    counts_people: bool = True  # False where no household size was given
    changes: Changes | None = None  # since the round before
    given_tables: Sequence[FurtherTable] = ()  # those that `result` alone cannot give

    @cached_property
    def wording(self) -> Wording:
        return wording_of(self.settings, self.counts_people)

    @property
    def title(self) -> str:
        with self.wording.in_force():
            if self.result.projected:
                return self.settings.title or _(
                    "{name}: projected {poverty} by {area}", name=self.name
                )
            return self.settings.title or _("{name}: {poverty} estimates by {area}", name=self.name)

    @property
    def method(self) -> str:
        return str(self.result.settings.get("method", "eb"))

    @property
    def stated_caveat(self) -> str | None:
        return caveat_of(self.result, self.caveat)

    @property
    def shown_caveat(self) -> str:
        """In the wording in force. Data files have `stated_caveat`, in English."""
        return relayed(self.stated_caveat or "")

    @property
    def stated_line(self) -> str:
        unit = self.settings.names.unit
        is_amount = re.fullmatch(NUMBER, self.poverty_line or "")
        return relayed(self.poverty_line or "") + (f" {unit}" if unit and is_amount else "")

    @property
    def all_notes(self) -> list[Note]:
        """Warnings first, each note once."""
        notes = dict.fromkeys([*self.notes, *self.result.notes])
        return sorted(notes, key=lambda note: note.severity != "warning")

    @cached_property
    def shown(self) -> Result:
        """The result without what is withheld."""
        return withhold(self.result, self.settings)

    @cached_property
    def shown_comparisons(self) -> dict[str, Result]:
        """Other models only: every result already carries the direct estimates."""
        others = {k: v for k, v in self.comparisons.items() if k not in ("direct", self.method)}
        return {method: withhold(other, self.settings) for method, other in others.items()}

    @cached_property
    def indicators(self) -> list[Indicator]:
        """In the project's order, except that a poverty map opens on a poverty rate."""
        with self.wording.in_force():
            described = describe(self.shown)
        opening = next((found for found in described if found.counts_the_poor), described[0])
        return sorted(described, key=lambda found: found is not opening)

    @cached_property
    def table(self) -> pl.DataFrame:
        return estimates_table(
            self.result, self.geography, self.settings, nation=self.name, caveat=self.caveat
        )

    @cached_property
    def subarea_table(self) -> pl.DataFrame | None:
        """None unless it was requested and the method gives sub-area estimates."""
        if not self.settings.subareas:
            return None
        table = subarea_table(self.result, self.geography, self.settings)
        return None if table is None else with_caveat(table, self.stated_caveat)

    @cached_property
    def further_tables(self) -> dict[str, FurtherTable]:
        """By name. A projection's have its `caveat` column."""
        with self.wording.in_force():
            tables = [*tables_of(self.result, self.geography, self.settings), *self.given_tables]
            if self.changes:
                tables.append(changes_table(self.changes, self.geography, self.settings, self.name))
        return {
            it.name: replace(it, frame=with_caveat(it.frame, self.stated_caveat)) for it in tables
        }

    @cached_property
    def draws(self) -> pl.DataFrame | None:
        """The joint draws that allocations are judged on; None where there are no replicates."""
        table = draws_table(self.shown, self.geography)
        return None if table is None else with_caveat(table, self.stated_caveat)

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        thin = thin_places(self.result, "area", self.settings)
        return diagnose(self.result.model, self.geography, thin, self.settings.min_households)

    def rows(self, level: str, indicator: str) -> pl.DataFrame:
        return self.table.filter(level=level, indicator=indicator)
