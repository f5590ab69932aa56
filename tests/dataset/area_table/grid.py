"""A simulated table of direct estimates, for 64 areas on a grid in four regions."""

import numpy as np
import polars as pl
from scipy.special import expit

import povertymap

SIDE = 8
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
IDS = np.array([f"a{at:02}" for at in range(SIDE**2)])
TOUCHING = np.abs(ROW[:, None] - ROW) + np.abs(COLUMN[:, None] - COLUMN) == 1
PAIRS = pl.DataFrame(
    dict(zip(("area", "neighbour"), IDS[np.array(TOUCHING.nonzero())], strict=True))
)


def table(seed=0, shift=0.0):
    """Other seeds are other samples of the same country. `truth` is smooth in space."""
    land, rng = np.random.default_rng(99), np.random.default_rng(seed)
    lights, noise = land.normal(size=(2, SIDE**2))
    truth = expit(shift - 1 - 0.6 * lights + 0.7 * np.sin(ROW * 0.9) * np.cos(COLUMN * 0.7))
    n = land.integers(30, 120, SIDE**2)
    rate = rng.binomial(n, truth) / n
    columns = {
        "area": IDS,
        "region": [f"r{it}" for it in ROW // 2],
        "people": land.integers(5_000, 50_000, SIDE**2),
        "n": n,
        "rate": rate,
        "error": np.sqrt(rate * (1 - rate) / n),
    }
    return pl.DataFrame(columns | {"lights": lights, "noise": noise, "truth": truth})


TABLE = table()
KEYS = {"area": "area", "direct": "rate", "direct_se": "error", "covariates": ["lights", "noise"]}


def estimate(frame=TABLE, **keys):
    return povertymap.estimate(frame, **KEYS | {"bootstrap": 0} | keys)


def areas(found):
    return found.table.filter(level="area")


def said(found):
    return " ".join(note.message for note in found.notes)


def with_cell(column, value, area="a05"):
    values = TABLE[column].cast(pl.String) if isinstance(value, str) else TABLE[column].clone()
    return TABLE.with_columns(values.scatter(TABLE["area"].index_of(area), value))
