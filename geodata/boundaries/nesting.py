"""Checking that each place lies in one larger place, and naming those whose codes repeat."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

import shapely

from povertymap.geodata.vectors.projection import Shapes
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import SEPARATOR, fold, refuse_swapped


def nest(
    codes: Sequence[str],
    parents: Sequence[str],
    names: Sequence[str | None],
    shapes: Shapes,
    levels: tuple[str, str],
    file: str,
) -> tuple[list[str], list[Note]]:
    """Give each row an id that belongs to one parent.

    A code under two parents is either two places, when numbering restarts in each parent or a
    name is common, or one place cut by a border, which breaks the nesting. It is taken for one
    place if the pieces touch and have the same name, unless most codes repeat.
    """
    level, upper = levels
    key = level.replace("-", "")
    refuse_swapped(zip(codes, parents, strict=True), (key, upper), file)
    rows: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (code, parent) in enumerate(zip(codes, parents, strict=True)):
        rows[code][parent].append(row)
    repeated = {code: pieces for code, pieces in rows.items() if len(pieces) > 1}
    if not repeated:
        return list(codes), []

    restarts = sum(map(len, repeated.values())) > max(2, sum(map(len, rows.values())) / 2)
    split = [] if restarts else [c for c, p in repeated.items() if _is_one_place(p, names, shapes)]
    if split:
        raise InputError(
            f"{file}: the levels do not nest. Each {level} must lie in one {upper}, but "
            f"{examples(split)} do not: {split[0]!r} is in {examples(sorted(rows[split[0]]))}. "
            f"Correct the map or, if these are different places, list the {upper}'s column in "
            f'`{key}` too, as in ["province", "code"].'
        )
    ids = [
        f"{parent}{SEPARATOR}{code}" if restarts or code in repeated else code
        for code, parent in zip(codes, parents, strict=True)
    ]
    message = (
        f"{file}: {level} codes such as {examples(sorted(repeated), 3)} are used in more than one "
        f"{upper}. They are kept apart, with ids written <{upper}>{SEPARATOR}<{level}>."
    )
    return ids, [Note("boundaries", message, "info" if restarts else "warning")]


def _is_one_place(
    pieces: dict[str, list[int]], names: Sequence[str | None], shapes: Shapes
) -> bool:
    for first, second in combinations(pieces.values(), 2):
        if fold(names[first[0]] or "") == fold(names[second[0]] or ""):
            width = shapely.length(shapes[first]).mean() / 1000  # borders rarely meet exactly
            tree = shapely.STRtree(shapes[first])
            if tree.query(shapes[second], predicate="dwithin", distance=width).size:
                return True
    return False


def one_name_each(
    ids: Sequence[str], names: Sequence[str | None], level: str, file: str
) -> tuple[list[str], list[Note]]:
    """Each row's name: the commonest for its id, or the id where there is none."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for place, name in zip(ids, names, strict=True):
        counts[place].update([name] if name else [])
    chosen = {
        place: max(sorted(c), key=c.__getitem__, default=place) for place, c in counts.items()
    }
    several = sorted(place for place, c in counts.items() if len({fold(name) for name in c}) > 1)
    message = (
        f"{file}: {level} {examples(several)} has more than one name, and the commonest is shown. "
        "If they are different places, give them different ids."
    )
    return [chosen[place] for place in ids], [Note("boundaries", message)] if several else []
