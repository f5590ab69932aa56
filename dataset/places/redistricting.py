"""A survey whose areas have since been merged or split, carried over to the present ones."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from povertymap.dataset.counts import or_ones
from povertymap.dataset.places.geography import Regrouping, lookup
from povertymap.dataset.places.matching import only_subarea, place_rows
from povertymap.dataset.survey.households import Sampled
from povertymap.estimators.data import UNKNOWN, Geography
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.matching import Values, match_values
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table

_SPLIT = "split area"  # the survey's column of old ids, for households that are to be shared out
IS_COPY = "is copy"  # true where a household stands again, in a further part


@dataclass(frozen=True)
class Redistricting:
    name: str
    parts: pl.DataFrame  # old, its name, the number of a present area, and its share if known

    @classmethod
    def of(
        cls, crosswalk: Table, whole: Geography, source: str, notes: list[Note]
    ) -> "Redistricting":
        present = crosswalk.renamed(area="new")
        placed = place_rows(present, whole, source)
        if (placed.area == UNKNOWN).any():
            raise InputError(" ".join(placed.unmatched) or f"{present.where('area')} has blanks.")
        notes += [*crosswalk.notes, *placed.notes]
        share = pl.col("share") if "share" in crosswalk else pl.lit(1.0)
        parts = crosswalk.frame.select("old", area=placed.area, share=share)
        parts = parts.filter(pl.col("share") > 0).group_by("old", "area").agg(pl.sum("share"))
        known = pl.col("share") if "share" in crosswalk else pl.lit(None, pl.Float64)
        name = pl.col("old").replace(dict(crosswalk.labels.get("old", {})))
        return cls(crosswalk.name, parts.with_columns(share=known, name=name).sort("old", "area"))

    def renamed(self, survey: Table, whole: Geography, notes: list[Note]) -> Table:
        """The survey with present areas. A split area's households wait in its largest part."""
        old = self._old_ids(survey, notes)
        largest = self.parts.sort("share", "area").unique("old", keep="last")
        ids = pl.Series(whole.areas.ids).gather(largest["area"])
        new = old.replace_strict(largest["old"], ids, default=None, return_dtype=pl.String)
        split = self.parts.filter(pl.col("old").is_duplicated())
        is_split = old.is_in(split["old"].implode()).fill_null(False)
        own = self._unchanged(survey, whole, old.is_null(), notes)
        columns = {"area": new.fill_null(own)}
        if "longitude" in survey or ("subarea" in survey and whole.has_subareas):
            columns["area"] = columns["area"].set(is_split, None)  # the finer place decides
        elif is_split.any() and split["share"].has_nulls():
            raise InputError(
                f"{self.name} splits {examples(split['name'].unique().sort())}, and nothing says "
                "in which part a household lives. Give the crosswalk a `share`, or the round a "
                "`subarea` or GPS."
            )
        else:
            columns[_SPLIT] = old.set(~is_split, None)
        message = f"{self.name} gave {count(old.count(), 'row')} of {survey.name} a present area."
        notes.append(Note("places", message, "info"))
        labels = {key: it for key, it in survey.labels.items() if key != "area"}
        return replace(survey, frame=survey.frame.with_columns(**columns), labels=labels)

    def shared_out(self, sampled: Sampled, regrouping: Regrouping, notes: list[Note]) -> Sampled:
        """A split area's households stand in each part, with that part's share of their weight."""
        table = sampled.table
        if _SPLIT not in table or not table.frame[_SPLIT].count():
            return sampled
        geography = regrouping.geography
        parts = self.parts.with_columns(area=regrouping.area[self.parts["area"].to_numpy()])
        parts = parts.filter(pl.col("area") != UNKNOWN)
        parts = parts.with_columns(pl.col("share") / pl.sum("share").over("old"))
        rows = table.frame.select(old=_SPLIT).with_row_index("row")
        rows = rows.join(parts, "old", "left", maintain_order="left_right")
        row, part = rows["row"].to_numpy(), rows["area"].fill_null(UNKNOWN).to_numpy()
        is_part = part != UNKNOWN
        area = np.where(is_part, part, sampled.area[row])
        region = np.where(is_part, lookup(geography.area_region, part), sampled.region[row])
        subarea = np.where(is_part, lookup(only_subarea(geography), part), sampled.subarea[row])
        weight = or_ones(table, "weight")[row] * rows["share"].fill_null(1).to_numpy()
        order = np.lexsort((subarea, area, region))
        table, is_copy = table.take(row[order]), ~rows["row"][order].is_first_distinct()
        table = replace(
            table,
            frame=table.frame.with_columns(is_copy.alias(IS_COPY), weight=weight[order]),
            headers={"weight": "weight", **table.headers},
        )
        names = rows["name"].drop_nulls().unique().sort()
        message = (
            f"The survey cannot tell apart the parts of {examples(names)}. "
            f"Their {count(sampled.table.frame[_SPLIT].count(), 'household')} stand in each of "
            f"{examples((geography.areas.names[at] for at in np.unique(part[is_part])), 20)}, with "
            "a share of their weight. The errors of those areas are too small if the parts differ "
            "in ways that the covariates do not show. A `subarea` or GPS would settle it."
        )
        notes.append(Note("places", message))
        return Sampled(table, subarea[order], area[order], region[order], sampled.linked_share)

    def _old_ids(self, survey: Table, notes: list[Note]) -> pl.Series:
        ids, listed = survey.frame["area"].cast(pl.String), dict(self.parts["old", "name"].rows())
        ours = Values.of(
            survey.where("area"), ids.drop_nulls().unique().sort(), survey.labels.get("area")
        )
        matching = match_values(ours, Values.of(self.name, listed, listed), "places")
        if not matching.by_code:
            raise InputError(
                f"{ours.where} has none of the `old` areas of {self.name}: {matching.unmatched()}."
            )
        notes += matching.notes
        old = {code: matching.theirs.codes[at] for code, at in matching.by_code.items()}
        return ids.replace_strict(old, default=None, return_dtype=pl.String)

    def _unchanged(
        self, survey: Table, whole: Geography, is_unlisted: pl.Series, notes: list[Note]
    ) -> pl.Series:
        """Areas that the crosswalk leaves out are matched as usual, or else keep their ids."""
        ids = survey.frame["area"].cast(pl.String).set(~is_unlisted, None)
        levels = [ids, *([survey.frame["region"]] if "region" in survey else [])]
        placed = place_rows(replace(survey, frame=pl.DataFrame(levels)), whole, "the present areas")
        notes += [note for note in placed.notes if survey.where("area") in note.message]
        if taken := sorted(set(placed.area) & set(self.parts["area"])):
            message = (
                f"{self.name} has no row for {examples(whole.areas.names[at] for at in taken)} of "
                f"{survey.name}, taken as unchanged though other areas lead there. Check that the "
                "old id means the same place, and add its row."
            )
            notes.append(Note("places", message))
        found = pl.Series([*whole.areas.ids, None], dtype=pl.String).gather(placed.area)
        return found.fill_null(ids.replace(dict(survey.labels.get("area", {}))))
