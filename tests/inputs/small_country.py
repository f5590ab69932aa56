"""A simulated country of 18 villages as three frames, and helpers to assemble it from files."""

import numpy as np
import polars as pl

from povertymap.dataset.assemble import assemble
from povertymap.inputs.project.file import load_project

DISTRICTS = ["Évora", "São Brás", "Leiria", "Almodôvar", "Beja", "Nisa"]

POPULATION = """
[population]
path = "population.csv"
subarea = "village"
area = "district"
region = "province"
people = "people"
households = "households"
covariates = ["lights"]
"""
CENSUS = """
[census]
path = "census.csv"
subarea = "village"
area = "district"
region = "province"
covariates = ["rooms", "roof"]
"""
ROUND = """
[rounds.one]
path = "survey.csv"
welfare = "welfare"
weight = "weight"
household_size = "size"
cluster = "cluster"
stratum = "province"
subarea = "village"
poverty_line = 1500
"""


def frames(households_each=30, sampled_each=5):
    """The survey, population and census. The last district's three villages are not sampled."""
    rng = np.random.default_rng(7)
    village = np.repeat(np.arange(18), households_each)
    lights, n = rng.gamma(2, 2, 18).round(2), len(village)
    rooms, roof = rng.integers(1, 7, n), rng.integers(0, 3, n)
    log_welfare = 6.6 + 0.1 * rooms + 0.2 * roof + 0.05 * lights[village] + rng.normal(0, 0.4, n)
    census = pl.DataFrame(
        {
            "id": np.arange(n) + 100_001,
            "village": [f"{870 + 10 * at:04d}" for at in village],
            "district": np.array(DISTRICTS)[village // 3],
            "province": np.array(["North", "South"])[village // 9],
            "size": rng.integers(1, 8, n),
            "rooms": rooms,
            "roof": np.array(["thatch", "iron", "tile"])[roof],
            "welfare": np.exp(log_welfare).round(2),
        }
    )
    is_sampled = (np.arange(n) % households_each < sampled_each) & (village < 15)
    survey = census.filter(is_sampled).with_columns(
        cluster=village[is_sampled] + 1, weight=rng.uniform(4, 9, 15).round(2)[village[is_sampled]]
    )
    population = census.group_by("village", "district", "province", maintain_order=True).agg(
        people=pl.sum("size"), households=pl.len()
    )
    return survey, population.with_columns(lights=lights), census


def write(folder, text=POPULATION + ROUND, **changed):
    """The project file, with the usual tables except those given by name."""
    tables = dict(zip(("survey", "population", "census"), frames(), strict=True)) | changed
    for name, frame in tables.items():
        frame.write_csv(folder / f"{name}.csv")
    (folder / "project.toml").write_text(text, "utf-8")
    return folder / "project.toml"


def build(folder, *overrides, text=POPULATION + ROUND, layers=None, **changed):
    project = load_project(write(folder, text, **changed), overrides)
    return assemble(project, "one", None, layers)


def edit(frame, column, rows, value):
    """`frame` with `value` in some rows of a column, which becomes text if it must."""
    is_chosen = pl.int_range(pl.len()).is_in(list(rows))
    old = pl.col(column).cast(pl.String) if isinstance(value, str) else pl.col(column)
    return frame.with_columns(pl.when(is_chosen).then(pl.lit(value)).otherwise(old).alias(column))


def told(dataset):
    return "\n".join(note.message for note in dataset.notes)


def arrays(dataset):
    """Every number that the estimators get, in a form that `==` compares."""
    survey, population = dataset.survey, dataset.population
    census = population.census
    parts = [
        *(getattr(survey, it) for it in ("welfare", "weight", "size", "cluster", "stratum")),
        *(survey.subarea, survey.area, survey.region, survey.census_row),
        *(line.by_area for line in survey.lines),
        *(population.people, population.households, population.covariates.values),
        population.geography.subarea_area,
    ]
    if census:
        parts += [census.subarea, census.size, census.weight, census.covariates.values]
        parts += [survey.covariates.values]
    return [None if part is None else part.tolist() for part in parts]
