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
    "a row for each person": (
        SURVEY.select(pl.all().repeat_by("size").explode()).drop("id"),
        PEOPLE,
        {},
        "rows repeat another's welfare, weight, size and cluster, as in a file of people",
    ),
    "another column given as the size": (
        SURVEY,
        PEOPLE,
        {"household_size": "welfare"},
        "members on average. Check that `household_size`",
    ),
    "a daily line for monthly welfare": (
        SURVEY,
        PEOPLE,
        {"poverty_line": 2.15},
        "leaves no surveyed household poor",
    ),
    "a line in money for welfare in logs": (
        SURVEY.with_columns(pl.col("welfare").log()),
        PEOPLE,
        {},
        "leaves every surveyed household poor",
    ),
    "areas coded unlike the population's": (
        SURVEY.with_columns(district=pl.lit("D") + pl.col("province")),
        PEOPLE,
        {"area": "district"},
        "has 2 areas (75 rows) not found in",
    ),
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
