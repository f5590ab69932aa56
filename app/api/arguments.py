"""The arguments of `povertymap.estimate`, shared out among the frames that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from povertymap.api.frames import named_frame, subareas_of
from povertymap.dataset.assemble import as_map
from povertymap.dataset.inputs import Inputs
from povertymap.dataset.places.table_subareas import with_listed_subareas
from povertymap.dataset.survey.copies import USUAL_IDS
from povertymap.dataset.survey.replicate_weights import replicate_names
from povertymap.inputs.errors import InputError
from povertymap.inputs.problems import InputProblems
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.population import CensusColumns, PopulationColumns
from povertymap.inputs.project.rounds import Benchmarks, NeighbourTable, SurveyColumns
from povertymap.inputs.project.section import listed
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.project.validation import validated
from povertymap.inputs.tables.deriving import Derivation
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import (
    Column,
    NamedFrame,
    no_such_column,
    read_table,
    table_headers,
)

Side = TypeVar("Side", Benchmarks, NeighbourTable)

_PLACE_KEYS = ("subarea", "area", "region", "area_name", "region_name")
_FRAMES = (
    "survey",
    "population",
    "census",
    "layers",
    "boundaries",
    "crosswalk",
    "benchmarks",
    "neighbours",
)
_SHARED_KEYS = ("people", "area_name", "region_name")  # that a round has only as a table
_ERROR_KEYS = ("covariate_se", "covariate_variance")
_FORMAT = ("missing", "decimal", "derive", "where")


def frame_inputs(arguments: Mapping[str, Any], model: ModelSettings, subareas: bool) -> Inputs:
    """What `assemble` gathers from a project, but from the frames and keys given to `estimate`."""
    keys = {key: _plain(key, it) for key, it in arguments.items() if key not in _FRAMES + _FORMAT}
    wanted = [name for value in keys.values() for name in _names(value)] + list(USUAL_IDS)
    form = validated(TableFormat, arguments)
    derivation = Derivation(form.derive, form.where)
    wanted += [it.names[0] for it in derivation.operands().values()]
    wanted += replicate_names(_names(keys["replicate_weights"]), _headers(arguments["survey"]))
    if benchmarks := _side_table(Benchmarks, "benchmarks", arguments["benchmarks"]):
        wanted += table_headers(benchmarks, {})
    frames = {
        name: named_frame(name, arguments[name], wanted)
        for name in ("survey", "population", "census")
        if name == "survey" or arguments[name] is not None
    }
    frames = _with_expressions(_with_format(frames, form), derivation)
    headers = {name: [*frame.frame.columns, *frame.form.derive] for name, frame in frames.items()}
    if (boundaries := arguments["boundaries"]) is not None:
        index = getattr(getattr(boundaries, "index", None), "names", ())
        headers["boundaries"] = [*_headers(boundaries), *(str(it) for it in index if it)]
    _refuse_what_no_frame_has(keys, headers)
    own = {name: _own_keys(keys, columns) for name, columns in headers.items()}
    for name in headers:
        own[name]["groups"] = [it for it in _names(keys["groups"]) if _home(headers, it) == name]
    population = census = mapped = layers = None
    covariates, of_table = _names(keys["covariates"]), dict.fromkeys(_SHARED_KEYS)
    if keys["direct"]:
        covering = [it for name in ("population", "census") for it in headers.get(name, ())]
        in_table = [it for it in covariates if not _has(covering, it)]
        covariates = [it for it in covariates if it not in in_table]
        of_table = _covariate_keys(keys, in_table) | dict.fromkeys(["people"] * bool(covering))
        of_table |= {"subarea": None, "household_size": None} if covering else {}
    else:
        of_table |= _covariate_keys(keys, []) | {"categorical": keys["categorical"]}
    survey = validated(SurveyColumns, own["survey"] | of_table)
    if "census" in frames:
        of_households = [it for it in covariates if _has(headers["census"], it)]
        covariates = [it for it in covariates if it not in of_households]
        given = (
            own["census"] | _covariate_keys(keys, of_households) | {"weight": keys["census_weight"]}
        )
        given |= {
            it: None
            for it in ("household_size", "household_id", "cluster")
            if not _has(headers["census"], keys[it])
        }
        given |= {} if keys["census_weight"] else {"cluster": None}
        census = frames["census"], validated(CensusColumns, given)
    if "population" in frames:
        given = own["population"] | _covariate_keys(keys, covariates)
        population = frames["population"], validated(PopulationColumns, given)
    if boundaries is not None:
        places = {key: own["boundaries"][key] for key in _PLACE_KEYS}
        drawn = subareas_of(boundaries, places | {"groups": own["boundaries"]["groups"]})
        listings = [it for it in (population, census) if it and it[1].subarea and it[1].area]
        if listings and not places["subarea"]:
            drawn = with_listed_subareas(drawn, *listings[0])
        mapped = as_map(drawn, survey.buffer_km)
    if (crosswalk := arguments["crosswalk"]) is not None:
        if not survey.area:
            raise InputError("`crosswalk` needs `area`, the survey's column of old ids.")
        crosswalk = named_frame("crosswalk", crosswalk)
    if arguments["layers"] is not None:
        layers = _layers(named_frame("layers", arguments["layers"]), keys)
    return Inputs(
        (frames["survey"], survey),
        population,
        census,
        mapped,
        layers,
        crosswalk=crosswalk,
        benchmarks=benchmarks,
        neighbours=_side_table(NeighbourTable, "neighbours", arguments["neighbours"]),
        model=model,
        subarea_errors=subareas,
    )


def _side_table(kind: type[Side], name: str, given: Any) -> Side | NamedFrame | None:
    if isinstance(given, str | Path):
        return kind.model_construct(path=Path(given).absolute())
    return None if given is None else named_frame(name, given)


def _with_format(frames: dict[str, NamedFrame], form: TableFormat) -> dict[str, NamedFrame]:
    """Codes that are given by column go to the frames that have the column."""
    if not isinstance(missing := form.missing, dict):
        return {name: replace(it, form=form) for name, it in frames.items()}
    columns = [column for it in frames.values() for column in it.frame.columns] + list(form.derive)
    whose = " and ".join(it.name for it in frames.values())
    if strays := [name for name in missing if not _has(columns, name)]:
        raise InputProblems(*(no_such_column(whose, columns, it, "missing") for it in strays))

    def own(source: NamedFrame) -> NamedFrame:
        held = [*source.frame.columns, *form.derive]
        codes = {name: it for name, it in missing.items() if _has(held, name)}
        return replace(source, form=form.model_copy(update={"missing": codes}))

    return {name: own(it) for name, it in frames.items()}


def _with_expressions(
    frames: dict[str, NamedFrame], derivation: Derivation
) -> dict[str, NamedFrame]:
    """Each expression goes to the frames that have its columns, or to the survey if none has."""
    lacks = {name: derivation.lacking(it.frame.columns) for name, it in frames.items()}
    homeless = set.intersection(*lacks.values())

    def own(name: str, form: TableFormat) -> TableFormat:
        spared = lacks[name] - homeless if name == "survey" else lacks[name]
        derive = {key: it for key, it in form.derive.items() if f"derive.{key}" not in spared}
        where = None if "where" in spared else form.where
        return form.model_copy(update={"derive": derive, "where": where})

    return {name: replace(it, form=own(name, it.form)) for name, it in frames.items()}


def _plain(name: str, value: Any) -> Any:
    """Lists of names come as tuples, arrays and pandas indexes too."""
    if hasattr(value, "columns"):
        raise InputError(
            f"`{name}` takes names of columns. Pass a frame of covariates as `layers`."
        )
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return value
    if name != "replicate_scale" and not all(isinstance(it, str) for it in value):
        raise InputError(f"`{name}` takes names of columns, not values. Put those in the frame.")
    return list(value)


def _headers(frame: Any) -> list[str]:
    is_lazy = isinstance(frame, pl.LazyFrame)
    return [
        str(it) for it in (frame.collect_schema() if is_lazy else getattr(frame, "columns", ()))
    ]


def _names(value: Any) -> list[str]:
    return [
        it
        for it in listed(value.values() if isinstance(value, Mapping) else value)
        if isinstance(it, str)
    ]


def _has(headers: Sequence[str], names: Any) -> bool:
    return set(map(header_key, _names(names))) <= set(map(header_key, headers))


def _home(headers: Mapping[str, Sequence[str]], column: str) -> str:
    """The frame that a grouping is read from."""
    frames = ("population", "census", "boundaries")
    return next(name for name in frames if _has(headers.get(name, ()), column))


def _own_keys(keys: Mapping[str, Any], headers: Sequence[str]) -> dict[str, Any]:
    """The keys without the places that this frame lacks, unless it lacks them all."""
    lacking = [key for key in _PLACE_KEYS if not _has(headers, keys[key])]
    is_lost = not any(keys[it] and it not in lacking for it in ("subarea", "area"))
    if is_lost and not (keys["longitude"] and _has(headers, keys["longitude"])):
        lacking = [key for key in lacking if key not in ("subarea", "area")]
    return {**keys, **dict.fromkeys(lacking)}


def _covariate_keys(keys: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {
        "covariates": names,
        "categorical": [it for it in _names(keys["categorical"]) if it in names],
        **{
            key: {name: it for name, it in (keys[key] or {}).items() if name in names}
            for key in _ERROR_KEYS
        },
    }


def _refuse_what_no_frame_has(
    keys: Mapping[str, Any], headers: Mapping[str, Sequence[str]]
) -> None:
    covering = [name for name in headers if name != "survey" or keys["direct"]]
    if not {"population", "census", "survey"} & set(covering):
        raise InputError("Give `population` or `census`: estimates need to know where people live.")
    columns = [column for name in covering for column in headers[name]]
    whose = " and ".join(f"`{name}`" for name in covering)
    problems = [
        no_such_column(whose, columns, name, key)
        for key in (*_PLACE_KEYS, "covariates", "groups")
        for name in _names(keys[key])
        if not _has([*columns, *headers["survey"]] if key == "region" else columns, name)
    ]
    listed = _names(keys["covariates"]) + _names(keys["assets"])
    needs = {
        "`longitude` and `latitude` need `boundaries`.": keys["longitude"]
        and "boundaries" not in headers,
        "`census_weight` needs `census`.": keys["census_weight"] and "census" not in headers,
        "Give `people`, the column of counts in `population`, or `households`.": (
            "population" in headers
            and "census" not in headers
            and not (keys["people"] or keys["households"])
        ),
        "`covariate_se` and `covariate_variance` pair some of `covariates` with columns, as in "
        '{"income": "income_se"}. A census has no such errors.': any(
            not isinstance(given, Mapping)
            or not set(given) <= set(_names(keys["covariates"]))
            or any(_has(headers.get("census", ()), name) for name in given)
            for key in _ERROR_KEYS
            if (given := keys[key])
        ),
        "Each of `categorical` must be in `covariates` or `assets` too.": (
            set(_names(keys["categorical"])) - set(listed)
        ),
    }
    if problems := problems + [message for message, is_unmet in needs.items() if is_unmet]:
        raise InputProblems(*problems)


def _layers(source: NamedFrame, keys: Mapping[str, Any]) -> pl.DataFrame:
    """The frame with its ids in a column `subarea`, and without other columns of places."""
    finest = _names(keys["subarea"] or keys["area"])
    names = tuple(finest) if finest and _has(source.frame.columns, finest) else ("subarea",)
    ids = read_table(source, {"subarea": Column(names, "text", "subarea")}).frame
    places = {header_key(name) for key in _PLACE_KEYS for name in _names(keys[key])} | {"subarea"}
    return ids.hstack([it for it in source.frame if header_key(it.name) not in places])
