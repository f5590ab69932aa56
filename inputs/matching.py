"""The one rule by which two files agree on a value: a place, a category or a join key.

Labels say what a value means, while codes such as 1, 2, 3 can match by chance. So labels decide
wherever they match, and codes are used only while no label contradicts them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher, get_close_matches
from functools import cached_property, partial

from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.ids import Fits, Narrow, fitting, id_key, name_key
from povertymap.inputs.problems import count

_SHOWN = 5
_COMPARED = 20  # looking for near spellings is slow, and a few show the pattern
_CLEARLY_NEARER = 0.15


@dataclass(frozen=True)
class Values:
    """One file's distinct values, each with its value label or name, if it has one."""

    where: str  # as it reads in a message: "survey.dta, column 'district'," or "the boundaries"
    codes: Sequence[str]
    labels: Sequence[str | None]
    parents: Sequence[str] = ()  # names of the places above, so that "North/Central" is found
    is_private: bool = False  # ids of households, which no message may show
    has_parts: bool = True  # false for categories, where "iron/zinc" is not a kind of "zinc"

    @classmethod
    def of(
        cls,
        where: str,
        codes: Iterable[str],
        labels: Mapping[str, str] | None = None,
        is_private: bool = False,
    ) -> "Values":
        """`labels` is by code, as in `Table.labels`. The order of `codes` is kept."""
        codes, labels = list(codes), labels or {}
        own = [labels.get(code) for code in codes]
        return cls(where, codes, own, is_private=is_private)

    @property
    def name(self) -> str:
        return self.where.rstrip(",")

    def word(self, at: int) -> str:
        return self.labels[at] or self.codes[at]

    def shown(self, at: int) -> str:
        label = self.labels[at]
        return f"{label!r} (code {self.codes[at]})" if label else repr(self.codes[at])


@dataclass(frozen=True)
class Matching:
    ours: Values
    theirs: Values
    fits: Fits  # for each of ours, the positions among theirs that it could mean
    notes: tuple[Note, ...] = ()

    @cached_property
    def positions(self) -> list[int]:
        """For each of ours, its position among theirs, or -1 if it fits none or several."""
        return [int(fit[0]) if len(fit) == 1 else -1 for fit in self.fits]

    @property
    def by_code(self) -> dict[str, int]:
        """The same by our code, without the values that have no match."""
        pairs = zip(self.ours.codes, self.positions, strict=True)
        return {code: at for code, at in pairs if at >= 0}

    def unmatched(self, among: Iterable[int] | None = None) -> str:
        """A few of our unmatched values by their labels, each beside the nearest of theirs."""
        among = range(len(self.fits)) if among is None else among
        lost = {self.ours.shown(at): at for at in among if len(self.fits[at]) != 1}
        return _listed(list(lost.values()), lambda at: self.ours.shown(at) + self._hint(at))

    def _hint(self, at: int) -> str:
        if len(fit := self.fits[at]):
            return f" (could be any of {_listed(fit, self.theirs.shown, 3)})"
        nearest = _nearest(self.ours.word(at), self.theirs, range(len(self.theirs.codes)))
        return "" if nearest is None else f" (Did you mean {self.theirs.word(nearest)!r}?)"


def match_values(
    ours: Values, theirs: Values, topic: str, narrow: Narrow | None = None
) -> Matching:
    """Pair each of `ours` with one of `theirs`, with notes under `topic` on how it was done.

    `narrow` chooses among several that fit one of ours, such as by their regions.

    Raises:
        InputError: With both pairings, if labels discredit the codes but cannot replace them.
    """
    fit_to = partial(fitting, narrow=narrow, by_ending=theirs.has_parts)
    by_code = _by_code(ours, theirs, fit_to)
    if not (any(ours.labels) or any(theirs.labels)):
        return _noted(by_code, topic, _respelled(by_code))
    by_label = _by_label(by_code, fit_to)
    coded, named = by_code.positions, by_label.positions
    moved = [at for at, fit in enumerate(by_label.fits) if len(fit) and coded[at] not in fit]
    claimed = {named[at] for at in moved} - {-1}
    clashes = [at for at in moved if coded[at] >= 0]
    bare = [at for at, fit in enumerate(by_label.fits) if not len(fit) and coded[at] >= 0]
    if not clashes and not any(ours.labels[at] for at in moved):
        return _with_codes(by_code, by_label, bare, topic)
    clashes += [at for at in bare if coded[at] in claimed and ours.labels[at]]
    if 2 * sum(len(fit) > 0 for fit in by_label.fits) < len(bare):
        raise InputError(_undecided(by_code, clashes or moved, named))
    fits = list(by_label.fits)
    for at in bare:
        if not (ours.labels[at] or theirs.labels[coded[at]] or coded[at] in claimed):
            fits[at] = by_code.fits[at]
    told = [(f"was matched by its value labels to {theirs.name}.", False)]
    if clashes:
        told = [(f"was matched by its value labels, {_disagree(by_code, clashes, named)}", True)]
    return _noted(replace(by_label, fits=fits), topic, told)


def _by_code(ours: Values, theirs: Values, fit_to: Callable[..., Fits]) -> Matching:
    """A file that has both "A-1" and "A1" means two things by them, unlike "Cèdre" and "Cedre"."""
    fits, exact = fit_to(ours.codes, theirs.codes), set(ours.codes)
    for at, (code, fit) in enumerate(zip(ours.codes, fits, strict=True)):
        is_taken = len(fit) == 1 and (twin := theirs.codes[fit[0]]) in exact
        if is_taken and _differs_in_marks(code, twin) and any(map(str.isdigit, code)):
            fits[at] = ()
    return Matching(ours, theirs, fits)


def _by_label(by_code: Matching, fit_to: Callable[..., Fits]) -> Matching:
    """The fullest of: labels against labels, ours against their codes, and the reverse."""
    ours, theirs, coded = by_code.ours, by_code.theirs, by_code.positions
    names = [theirs.labels]
    if theirs.parents:
        names.append([f"{it}/{theirs.word(at)}" for at, it in enumerate(theirs.parents)])
        own = (code.rpartition("/")[2] for code in theirs.codes)
        names.append([f"{it}/{code}" for it, code in zip(theirs.parents, own, strict=True)])
    readings = [fit_to(ours.labels, known) for known in (*names, theirs.codes)]
    plain = [None if label else code for code, label in zip(ours.codes, ours.labels, strict=True)]
    for known in names[:2]:
        fits = fit_to(plain, known)
        # Places can be named by number, so a few codes equal some name by chance.
        if 2 * sum(len(fit) == 1 for fit in fits) >= sum(at >= 0 for at in coded) or not any(
            len(fit) and at >= 0 for fit, at in zip(fits, coded, strict=True)
        ):
            readings.append(fits)
    readings.sort(key=lambda fits: -sum(min(len(fit), 1) + (len(fit) == 1) for fit in fits))
    fits = [next((fit for fit in each if len(fit)), ()) for each in zip(*readings, strict=True)]
    # Of two codes with one label, the one that the codes confirm has the better claim.
    confirmed = {at for fit, at in zip(fits, coded, strict=True) if list(fit) == [at]}
    lesser = [
        len(f) == 1 and f[0] in confirmed and at not in (-1, f[0])
        for f, at in zip(fits, coded, strict=True)
    ]
    if all(no or not len(f) or at in f for f, at, no in zip(fits, coded, lesser, strict=True)):
        fits = [() if is_lesser else fit for fit, is_lesser in zip(fits, lesser, strict=True)]
    return replace(by_code, fits=fits)


def _with_codes(by_code: Matching, by_label: Matching, bare: list[int], topic: str) -> Matching:
    """No label contradicts the codes. `bare` are the values that only their code pairs."""
    ours, theirs, coded = by_code.ours, by_code.theirs, by_code.positions
    pairs = zip(by_code.fits, by_label.fits, strict=True)
    fits = [code if len(code) == 1 or not len(label) else label for code, label in pairs]
    matching = replace(by_code, fits=fits)
    told = _respelled(by_code)
    if matching.positions != coded:
        told.append((f"was matched by name to {theirs.name}.", False))
    if unlike := [at for at in bare if ours.labels[at] and theirs.labels[coded[at]]]:
        _refuse_nearer_names(by_code, unlike, by_label.positions)
        shown = _pairs(matching, unlike)
        message = (
            f"has labels that match no name in {theirs.name}, so their codes were used{shown}. "
            "Check that both files number them alike."
        )
        told.append((message, True))
    elif unchecked := [at for at in bare if ours.labels[at]]:
        # Stata's `encode` numbers names from 1 in alphabetical order, whatever the official codes.
        order = sorted({(ours.word(at), ours.codes[at]) for at in unchecked})
        is_encoded = len(order) > 3 and [it[1] for it in order] == [
            str(at + 1) for at in range(len(order))
        ]
        message = (
            f"was matched by its codes, since {theirs.name} has no labels or names to check "
            "them against."
        )
        doubt = " They number the labels alphabetically: check that both files do." * is_encoded
        told.append((message + doubt, is_encoded))
    return _noted(matching, topic, told)


def _refuse_nearer_names(by_code: Matching, unlike: list[int], named: list[int]) -> None:
    """Labels such as "Alto District" match no name, but can still show the codes to be wrong."""
    ours, theirs, coded = by_code.ours, by_code.theirs, by_code.positions
    free = sorted(set(range(len(theirs.codes))) - set(named))
    nearer = {}
    for at in unlike[:_COMPARED]:
        word = ours.word(at)
        if (near := _nearest(word, theirs, free)) is not None:
            lead = _likeness(word, theirs.word(near)) - _likeness(word, theirs.word(coded[at]))
            nearer[at] = near if lead > _CLEARLY_NEARER else coded[at]
    confirmed = {near for at, near in nearer.items() if near == coded[at]}
    against = [at for at, near in nearer.items() if near not in confirmed]
    if len(against) >= max(2, len(unlike[:_COMPARED]) / 3):
        raise InputError(_undecided(by_code, against, nearer))


def _undecided(by_code: Matching, clashes: list[int], named: Mapping[int, int] | list[int]) -> str:
    return (
        f"{by_code.ours.where} cannot be matched: too few labels are spelled alike, "
        f"{_disagree(by_code, clashes, named)} Spell the labels alike or, if the codes are right, "
        "take the labels off."
    )


def _disagree(by_code: Matching, clashes: list[int], named: Mapping[int, int] | list[int]) -> str:
    ours, theirs, coded = by_code.ours, by_code.theirs, by_code.positions

    def both(at: int) -> str:
        label, code = (theirs.shown(it) if it >= 0 else "none" for it in (named[at], coded[at]))
        return f"{ours.shown(at)} is {label} by label but {code} by code"

    shown = "" if ours.is_private else f": {_listed(clashes, both, joiner='; ')}"
    return f"and its labels and codes disagree about {theirs.name}{shown}."


def _respelled(by_code: Matching) -> list[tuple[str, bool]]:
    ours, theirs = by_code.ours, by_code.theirs
    loose = [
        at
        for at, to in enumerate(by_code.positions)
        if to >= 0 and _differs_in_marks(ours.codes[at], theirs.codes[to])
    ]
    message = f"was matched to {theirs.name} across accents, hyphens and spaces"
    is_merger = not set(ours.codes).isdisjoint(theirs.codes[by_code.positions[at]] for at in loose)
    return [(f"{message}{_pairs(by_code, loose)}.", is_merger)] if loose else []


def _differs_in_marks(ours: str, theirs: str) -> bool:
    return ours != theirs and not id_key(theirs).endswith(id_key(ours))


def _noted(matching: Matching, topic: str, told: list[tuple[str, bool]]) -> Matching:
    """`told` has the end of each note's first sentence, and whether it is a warning."""
    ours, codes = matching.ours, defaultdict[int, dict[str, int]](dict)
    for at, to in enumerate(matching.positions):
        if to >= 0 and ours.labels[at]:
            codes[to][ours.codes[at]] = at
    if merged := [at for each in codes.values() if len(each) > 1 for at in each.values()]:
        message = f"has {count(len(merged), 'code')} that share a label, and so were merged"
        told = [*told, (f"{message}{_pairs(matching, merged)}.", True)]
    notes = (
        Note(topic, f"{ours.where} {text}", "warning" if is_warning else "info")
        for text, is_warning in told
    )
    return replace(matching, notes=tuple(notes))


def _pairs(matching: Matching, among: list[int]) -> str:
    ours, theirs, to = matching.ours, matching.theirs, matching.positions
    pairs = sorted({f"{ours.shown(at)} as {theirs.word(to[at])!r}" for at in among})
    return "" if ours.is_private else f": {_listed(range(len(pairs)), pairs.__getitem__)}"


def _listed(
    among: Sequence[int], show: Callable[[int], str], most: int = _SHOWN, joiner: str = ", "
) -> str:
    more = f" and {len(among) - most:,} more" if len(among) > most else ""
    return joiner.join(show(at) for at in among[:most]) + more


def _nearest(word: str, theirs: Values, among: Iterable[int]) -> int | None:
    """The name that is spelled most like `word`. A number is near no other."""
    if not any(letter.isalpha() for letter in word):
        return None
    key, known = name_key(word), {name_key(theirs.word(at)): at for at in among}
    near = get_close_matches(key, known) + [it for it in known if _is_part(it, key)]
    return known[max(near, key=lambda it: _likeness(key, it))] if near else None


def _is_part(first: str, second: str) -> bool:
    return min(len(first), len(second)) > 2 and (first in second or second in first)


def _likeness(first: str, second: str) -> float:
    first, second = name_key(first), name_key(second)
    return SequenceMatcher(None, first, second).ratio() + _is_part(first, second) / 2
