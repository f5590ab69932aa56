"""For each oddity: a survey, a population, keys of the round, and what the user is told."""

import polars as pl

from tests.inputs.small_country import edit, frames

SURVEY, PEOPLE, _ = frames()

ODDITIES = {
    "a stratum with one cluster": (
        SURVEY.with_columns(part=pl.col("cluster") == 1),
        PEOPLE,
        {"stratum": "part"},
        "Strata with a single cluster: 1",
    ),
    "an area with one household": (
        SURVEY[14:],
        PEOPLE,
        {},
        "single cluster or household: 1 ('Évora')",
    ),
    "zero and missing weights": (
        edit(edit(SURVEY, "weight", [0], 0.0), "weight", [1], None),
        PEOPLE,
        {},
        "a zero or missing weight for 2 households: left out",
    ),
    "zero and negative welfare": (
        edit(edit(SURVEY, "welfare", [0], 0.0), "welfare", [1], -20.0),
        PEOPLE,
        {},
        "zero or negative for 2 households: kept",
    ),
    "heavy ties": (
        edit(SURVEY, "welfare", range(0, 75, 5), 1200.0),
        PEOPLE,
        {},
        "20% of households share one value",
    ),
    "duplicate ids": (edit(SURVEY, "id", [1], 100_001), PEOPLE, {}, "duplicate ids in 2 rows"),
    "an area absent from the population": (
        SURVEY,
        PEOPLE[3:],
        {"unknown_places": "keep"},
        "15 count only in their region's direct estimate",
    ),
    "more sampled than the frame holds": (
        SURVEY,
        edit(PEOPLE, "households", [0], 4),
        {},
        "More households were surveyed than the population holds in 1 sub-area: '0870'",
    ),
}
