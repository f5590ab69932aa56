"""The public surface of the installed povertymap, as a set of lines that can be compared.

It runs under every released version, so it imports only what all of them have.
"""

import csv
import inspect
import json
import pkgutil
from importlib.resources import files

import click
import duckdb
import polars as pl
import yaml

import povertymap
from povertymap.cli import main


def _signature(name, function):
    """A default is part of the promise, and so are an argument's position and being optional."""
    yield name
    for position, it in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({'**' * (it.kind is it.VAR_KEYWORD)}{it.name})"
        if it.kind is it.POSITIONAL_OR_KEYWORD:
            yield f"{name}({it.name} is argument {position})"
        if it.default is not it.empty:
            yield f"{name}({it.name}={it.default!r})"


def python():
    yield from (f"povertymap.{name}" for name in dir(povertymap))
    yield from _signature("povertymap.estimate", povertymap.estimate)
    yield from _signature("povertymap.Note", povertymap.Note)
    for kind in (povertymap.Estimation, povertymap.Note):
        names = [*dir(kind), *kind.__annotations__]
        yield from (f"povertymap.{kind.__name__}.{it}" for it in names if not it.startswith("_"))
    yield from (f"povertymap.InputError is {it.__name__}" for it in povertymap.InputError.__mro__)


def commands():
    context = click.Context(main)
    named = {
        f"povertymap {it}": main.get_command(context, it) for it in main.list_commands(context)
    }
    for name, command in {"povertymap": main, **named}.items():
        yield name
        for position, it in enumerate(command.params):
            is_option = isinstance(it, click.Option)
            for flag in [*it.opts, *it.secondary_opts] if is_option else [f"argument {position}"]:
                yield f"{name} {flag} takes {0 if is_option and it.is_flag else it.nargs}"
                yield from [f"{name} {flag} is optional"] * (not it.required)
                yield from [f"{name} {flag} repeats"] * it.multiple
                yield from (f"{name} {flag} {word}" for word in getattr(it.type, "choices", ()))


def _keys(name, node, definitions):
    """The keys under a JSON schema's node, with the words that each takes and if it is optional."""
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    words = node.get("enum", [node["const"]] if "const" in node else [])
    yield from (f"{name} = {json.dumps(word)}" for word in words)
    for key, child in node.get("properties", {}).items():
        yield f"{name}.{key}"
        yield from [f"{name}.{key} is optional"] * (key not in node.get("required", ()))
        yield from _keys(f"{name}.{key}", child, definitions)
    for child in [*node.get("anyOf", ()), *node.get("oneOf", ()), node.get("items")]:
        yield from _keys(name, child, definitions) if child else ()
    if isinstance(node.get("additionalProperties"), dict):
        yield from _keys(f"{name}.*", node["additionalProperties"], definitions)


def project_keys(project):
    schema = project.model_json_schema()
    return _keys("project", schema, schema["$defs"])


def entry_points():
    """What a copied prefect.yaml or a stored deployment names."""
    declared = (files("povertymap.deployments") / "prefect.yaml").read_text("utf-8")
    for deployment in yaml.safe_load(declared)["deployments"]:
        flow = pkgutil.resolve_name(deployment["entrypoint"])
        yield f"{deployment['entrypoint']} is the flow {flow.name}"
        yield from _signature(deployment["entrypoint"], flow.fn)


def outputs(folder):
    """The files of a release or an evaluation, with their columns, keys and sheets."""
    from python_calamine import CalamineWorkbook

    for path in folder.iterdir():
        yield path.name
        if path.suffix == ".csv":
            header = next(csv.reader(path.read_text("utf-8").splitlines()))
            yield from (f"{path.name} column {at} is {it}" for at, it in enumerate(header))
        elif path.suffix == ".parquet":
            schema = pl.read_parquet(path.read_bytes()).schema
            yield from (f"{path.name} {name} is {kind}" for name, kind in schema.items())
        elif path.suffix == ".json":
            yield from (f"{path.name} {key}" for key in json.loads(path.read_text("utf-8")))
        elif path.suffix == ".xlsx":
            yield from (f"{path.name} {it}" for it in CalamineWorkbook.from_path(path).sheet_names)
        elif path.suffix == ".gpkg":
            yield from _layers(path)
        elif path.suffix == ".duckdb":
            with duckdb.connect(path, read_only=True) as database:
                query = "SELECT table_name, column_name, data_type FROM information_schema.columns"
                for table, column, kind in database.sql(query).fetchall():
                    yield f"{path.name} {table}.{column} is {kind}"


def _layers(path):
    import pyogrio

    for layer, _ in pyogrio.list_layers(path):
        yield from (f"{path.name} {layer}.{it}" for it in pyogrio.read_info(path, layer)["fields"])
