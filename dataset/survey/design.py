"""Strata, clusters and household ids of a survey."""

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import WORDS, lookup
from povertymap.dataset.survey.replicate_weights import replicate_keys
from povertymap.estimators.by_group import common_value
from povertymap.estimators.data import UNKNOWN, Ints
from povertymap.inputs.errors import Note
from povertymap.inputs.ids import fold, id_key, sort_ids
from povertymap.inputs.problems import count
from povertymap.inputs.tables.numerals import MISSING_WORDS
from povertymap.inputs.tables.read import Table


def numbered(table: Table, column: str) -> Ints:
    """Ids as numbers in their sorted order, whatever their spelling. UNKNOWN where blank."""
    if column not in table:
        return np.full(len(table), UNKNOWN)
    ids = table.frame[column].cast(pl.String)
    keys = {it: id_key(it) for it in ids.drop_nulls().unique() if fold(it) not in MISSING_WORDS}
    rank = {key: at for at, key in enumerate(sort_ids(keys.values()))}
    numbers = {text: rank[key] for text, key in keys.items()}
    return ids.replace_strict(numbers, default=UNKNOWN, return_dtype=pl.Int64).to_numpy()


def combined(*keys: Ints) -> Ints:
    """A number from 0 for each combination of the keys, in their order."""
    number = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        number = np.unique(number * (key.max() + 2) + key + 1, return_inverse=True)[1]
    return number


def shared_by_group(group: Ints, value: Ints) -> Ints:
    """For each row, the one known value in its group, or UNKNOWN if there are none or several."""
    known = (group != UNKNOWN) & (value != UNKNOWN)
    return lookup(common_value(group[known], group.max() + 1, value[known]), group)


def restarts_in(place: Ints, cluster: Ints) -> bool:
    """Whether numbering starts afresh in each place, so that most places have a cluster 1."""
    known = (place != UNKNOWN) & (cluster != UNKNOWN)
    pairs = pl.DataFrame({"place": place[known], "cluster": cluster[known]}).unique()
    widest = np.bincount(pairs["cluster"].to_numpy(), minlength=1).max()
    return bool(widest > max(pairs["place"].n_unique() / 2, 1))


def strata(table: Table, notes: list[Note]) -> Ints:
    """(n,) strata numbered from 0. Blanks make one more stratum, with a note."""
    stratum = table.frame["stratum_number"].to_numpy()
    if "stratum" in table and (blank := (stratum == UNKNOWN).sum()):
        message = (
            f"{table.where('stratum')} is blank for {count(blank, 'household')}, "
            "taken as one more stratum."
        )
        notes.append(Note("design", message))
    return combined(stratum)


def clusters(table: Table, cluster: Ints, places: dict[str, Ints], notes: list[Note]) -> Ints:
    """A cluster never spans two strata or regions. A household without one is its own.

    `places` has each household's "stratum", "region", "area" and "subarea", where known.
    """
    is_blank = cluster == UNKNOWN
    if "cluster" not in table:
        message = "No `cluster` is given, so direct standard errors take households as independent."
        notes += [] if replicate_keys(table) else [Note("design", message, "info")]
    elif is_blank.any():
        message = f"{table.where('cluster')} is blank for {count(is_blank.sum(), 'household')}"
        notes.append(Note("design", f"{message}, each taken as a cluster of its own."))
    cluster = np.where(is_blank, cluster.max() + 1 + np.arange(len(cluster)), cluster)
    given = np.where(is_blank, UNKNOWN, cluster)
    within = {
        level: place
        for level, place in places.items()
        if level in ("stratum", "region") or restarts_in(place, given)
    }
    cluster = combined(cluster)
    for level, place in within.items():
        # A household whose place is unknown stays with its cluster, where that is clear.
        place = np.where(place == UNKNOWN, shared_by_group(cluster, place), place)
        split = combined(cluster, place)
        if split.max() > cluster.max():
            message = (
                f"{table.where('cluster')} uses the same id in more than one "
                f"{WORDS.get(level, level)}. These were taken as different clusters."
            )
            # Numbering that restarts splits many clusters. A typing slip splits a few.
            is_routine = split.max() > 1.2 * cluster.max()
            notes.append(Note("design", message, "info" if is_routine else "warning"))
        cluster = split
    return cluster
