"""Writing a draft release's manifest, report and tables into a folder."""

import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from povertymap.estimators.results import ModelSummary
from povertymap.inputs.paths import sha256
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.rounds import Percentile, Round, ShareOfMedian
from povertymap.releases.differences import estimates_of
from povertymap.releases.draft import DraftRelease, baseline_release
from povertymap.releases.fingerprints import portable
from povertymap.releases.manifest import CheckRecord, InputFile, Manifest
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.report.files import write_release_files
from povertymap.report.publication import CheckOutcome, Publication
from povertymap.report.table import PROJECTION_CAVEAT
from povertymap.report.tables.targeting import targeting_notes
from povertymap.sql.release_database import write_release_database

_LIBRARIES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "polars",
    "duckdb",
    "rasterio",
    "shapely",
    "prefect",
)


def write_draft(
    workspace: Workspace,
    draft: DraftRelease,
    checks: list[CheckRecord],
    folder: Path,
    *,
    publish_anyway: bool,
) -> Publication:
    """Write every file of the release into `folder`, the manifest last."""
    project, releases = workspace.project, workspace.releases(draft.plan.round)
    failed = not all(check.passed for check in checks)
    now = datetime.now(UTC).replace(microsecond=0)
    name = "held" if failed and not publish_anyway else releases.next_name(now)
    before, survey = baseline_release(releases, draft.kind), project.round(draft.plan.round)
    manifest = _manifest(project, draft, checks, name, now).model_copy(
        update={"previous": before and before.name, "published_anyway": failed and publish_anyway}
    )
    publication = Publication(
        name=project.name,
        round=draft.plan.round,
        release=name,
        result=draft.result,
        geography=draft.dataset.population.geography,
        settings=project.report,
        subareas=draft.subareas,
        notes=manifest.notes,
        comparisons=draft.comparison.results,
        loadings=draft.dataset.loadings,
        checks=[CheckOutcome(check.name, check.passed, check.detail) for check in checks],
        credits=manifest.credits,
        provenance=_provenance(manifest),
        previous=estimates_of(before) if before else None,
        previous_release=manifest.previous,
        changes=draft.changes,
        caveat=manifest.caveat,
        poverty_line=_line_in_words(survey),
        counts_people=survey.household_size is not None,
    )
    write_release_files(publication, folder, cache=workspace.cache)
    further = [(it.name, it.description, it.frame) for it in publication.further_tables.values()]
    database = folder / "estimates.duckdb"
    write_release_database(database, publication.table, manifest.model_dump(), further)
    files = {path.name: sha256(path) for path in sorted(folder.iterdir())}
    manifest.model_copy(update={"files": files}).write(folder)
    return publication


def _manifest(
    project: Project, draft: DraftRelease, checks: list[CheckRecord], name: str, now: datetime
) -> Manifest:
    plan, result, survey = draft.plan, draft.result, project.round(draft.plan.round)
    used = [*plan.imagery.layers.values(), *(plan.imagery.later[k] for k in draft.later)]
    stored = [*draft.layers.values(), *draft.later.values()]
    notes = [*(note for layer in stored for note in layer.notes), *draft.dataset.notes]
    notes += [*result.notes, *targeting_notes(result, project.report)]
    notes = list(dict.fromkeys([*notes, *draft.comparison.notes]))
    sections = project.model_dump(
        mode="json",
        exclude_defaults=True,
        include={"boundaries", "population", "census", "layers", "report", "checks"},
    )
    if draft.later:
        sections["projection"] = project.projection.model_dump(mode="json", exclude_defaults=True)
    sections["round"] = survey.model_dump(mode="json", exclude_defaults=True)
    return Manifest(
        project=project.name,
        round=plan.round,
        release=name,
        created=now,
        kind=draft.kind,
        caveat=_caveat(plan) if draft.later else None,
        checks=tuple(checks),
        warnings=tuple(note.message for note in notes if note.severity == "warning"),
        notes=tuple(notes),
        seed=project.model.seed,
        settings={"model": dict(result.settings), **portable(sections, project.folder)},
        model=_model(result.model) if result.model else None,
        inputs=_with_other_rounds(plan, [*plan.tables, *(f for it in used for f in it.inputs)]),
        credits=project.credits,
        fitted_layers=draft.fitted_layers,
        later_layers=draft.later_layers,
        versions={
            "povertymap": version("povertymap"),
            "python": platform.python_version(),
            **{library: version(library) for library in _LIBRARIES},
        },
        fingerprints=plan.fingerprints[draft.kind],
    )


def _with_other_rounds(plan: RoundPlan, own: list[InputFile]) -> tuple[InputFile, ...]:
    files = list(own)
    for name, other in plan.others.items():
        if isinstance(other, RoundPlan):
            imagery = (file for it in other.imagery.layers.values() for file in it.inputs)
            further = [it for it in (*other.tables, *imagery) if it not in own]
            files += [it.model_copy(update={"role": f"{it.role} of {name}"}) for it in further]
    return tuple(dict.fromkeys(files))


def _model(model: ModelSummary) -> dict[str, Any]:
    """Field by field, because the summary also carries the sample."""
    return {
        "converged": bool(model.converged),
        "terms": [asdict(term) for term in model.terms],
        "shrunk": [asdict(term) for term in model.shrunk],
        "variances": {name: float(value) for name, value in model.variances.items()},
        "parameters": {name: float(value) for name, value in model.parameters.items()},
        "candidates": int(model.candidates),
        "dropped": dict(model.dropped),
    }


def _caveat(plan: RoundPlan) -> str:
    newer = ", ".join(f"{name} {layer.period}" for name, layer in plan.imagery.later.items())
    return f"{PROJECTION_CAVEAT} Survey round: {plan.round}. Newer imagery: {newer}."


def _provenance(manifest: Manifest) -> dict[str, Any]:
    layers = manifest.fitted_layers | manifest.later_layers
    record: dict[str, Any] = {"Created": f"{manifest.created:%Y-%m-%d %H:%M} UTC"}
    if manifest.published_anyway:
        record["Published anyway"] = "A person chose to publish this in spite of a failed check."
    return record | {
        "Imagery": {name: layer.period for name, layer in layers.items() if layer.period},
        "SHA-256": {it.path: it.sha256 for it in manifest.inputs},
        "Version": manifest.versions,
    }


def _line_in_words(survey: Round) -> str | None:
    line = survey.poverty_line
    if isinstance(line, Percentile):
        return f"percentile {line.percentile:g} of welfare"
    if isinstance(line, ShareOfMedian):
        return f"{line.share_of_median * 100:g}% of median welfare"
    if isinstance(line, str):
        return f"the column {line}"
    return None if line is None else f"{line:,.10g}"
