"""What a kind of layer is given, and what it gives back."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from povertymap.geodata.layers.imagery import LayerFile, Role
from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.vectors.projection import Floats
from povertymap.geodata.zonal.coverage import Resources
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.period import Period
from povertymap.inputs.problems import suggestion
from povertymap.inputs.project.layers import Layer


@dataclass(frozen=True)
class Job:
    name: str
    layer: Layer
    files: Sequence[LayerFile]
    subareas: SubAreas
    resources: Resources

    def by_date(self, *roles: Role) -> dict[Period | None, list[LayerFile]]:
        """The tiles of each date, oldest first. By default, those that the round uses."""
        found: dict[Period | None, list[LayerFile]] = {}
        for file in self.files:
            if file.role in (roles or ("data", "stand_in")):
                found.setdefault(file.period, []).append(file)
        return found

    def newest(self, *roles: Role) -> list[str]:
        tiles = list(self.by_date(*roles).values())
        return [file.location for file in tiles[-1]] if tiles else []


@dataclass(frozen=True)
class Values:
    columns: dict[str, Floats]  # by statistic; NaN where a sub-area has no value
    notes: list[Note] = field(default_factory=list)
    unitless: Collection[str] = ()
    covered: np.ndarray | None = None  # by default, the sub-areas with any value


@dataclass(frozen=True)
class Kind:
    keys: Collection[str]  # of the project file, besides `path` and `kind`
    compute: Callable[[Job], Values]
    inspect: Callable[[Job], list[Note]]  # raises what `compute` would, as far as headers tell


def chosen(
    given: Sequence[str], offered: Collection[str], key: str, also: str = ""
) -> tuple[str, ...]:
    """`given` without repeats, or an error that suggests the nearest of `offered`."""
    for name in given:
        if name not in offered:
            hint, choices = suggestion(name, list(offered)), ", ".join(offered) + also
            raise InputError(f"`{key}` cannot be {name!r}.{hint} The choices are {choices}.")
    return tuple(dict.fromkeys(given))
