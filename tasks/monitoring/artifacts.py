"""What a run leaves in Prefect: an event to alert on, and artifacts to look at."""

import base64
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, cast
from uuid import UUID

from prefect import artifacts
from prefect.events import emit_event

from povertymap.releases.store import Release
from povertymap.tasks.monitoring.names import as_markdown_text, distinct_slug, slug

if TYPE_CHECKING:
    from povertymap.report.evaluation.tables import Evaluation
    from povertymap.report.exhibits.exhibit import Exhibit
    from povertymap.report.publication import Publication


def announce(release: Release, what: Literal["published", "held"]) -> None:
    """Emit the Prefect event povertymap.release.published or .held, for automations."""
    manifest = release.manifest
    subject = f"{slug(manifest.project)}.{distinct_slug(manifest.round)}"
    emit_event(
        f"povertymap.release.{what}",
        resource={
            "prefect.resource.id": f"povertymap.{subject}",
            "prefect.resource.name": f"{manifest.project}, round {manifest.round}",
        },
        payload={
            **manifest.model_dump(include={"project", "round", "release", "kind", "caveat"}),
            "folder": str(release.folder),
            "published_anyway": manifest.published_anyway,
            "failed_checks": {check.name: check.detail for check in manifest.failed_checks},
        },
    )


def attach(release: Release, publication: "Publication") -> None:
    """The artifacts show the report's own tables, so they withhold what the report does."""
    from povertymap.report.exhibits import record
    from povertymap.report.exhibits.findings import findings
    from povertymap.report.exhibits.model_tables import model_exhibits

    manifest = release.manifest
    subject = f"{slug(manifest.project)}-{distinct_slug(manifest.round)}"
    about = as_markdown_text(
        f"{manifest.project}, round {manifest.round}, release {manifest.release}. "
        f"{manifest.caveat or ''}"
    )
    pages: dict[str, Sequence[Exhibit | None]] = {
        "checks": [record.checks(publication), record.notes(publication)],
        "covariates": model_exhibits(publication),
        "diagnostics": findings(publication),
    }
    for name, exhibits in pages.items():
        if text := "\n\n".join(_markdown(exhibit) for exhibit in exhibits if exhibit):
            artifacts.create_markdown_artifact(text, f"{name}-{subject}", about)
    picture = release.folder / "map.png"
    if picture.is_file():
        address = f"data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}"
        artifacts.create_image_artifact(address, f"map-{subject}", about)


def attach_scores(evaluation: "Evaluation") -> None:
    """A table for each indicator, with a row for each score and a column for each method."""
    from povertymap.report.evaluation.tables import shown_score

    parts = []
    for own in evaluation.scores.partition_by("indicator"):
        scores = own.drop("method", "indicator")
        rows = [[it.name, *(shown_score(it.name, value) for value in it)] for it in scores]
        parts.append(_table([own["indicator"][0], *own["method"]], rows))
    parts += [as_markdown_text(note.message) for note in evaluation.notes]
    parts += map(as_markdown_text, evaluation.verdict)
    project, name = evaluation.description["project"], evaluation.description["round"]
    key, about = f"scores-{slug(project)}-{distinct_slug(name)}", f"{project}, round {name}."
    artifacts.create_markdown_artifact("\n\n".join(parts), key, as_markdown_text(about))


def show_progress(name: str, percent: float, artifact: UUID | None) -> UUID:
    """Update a progress bar in the UI, or create one if `artifact` is None. Gives its id."""
    description = as_markdown_text(name)
    if artifact is None:
        return cast(UUID, artifacts.create_progress_artifact(percent, description=description))
    return cast(UUID, artifacts.update_progress_artifact(artifact, percent, description))


def _markdown(exhibit: "Exhibit") -> str:
    paragraphs = [f"## {as_markdown_text(exhibit.title)}", as_markdown_text(exhibit.reading)]
    paragraphs += [f"**Warning:** {as_markdown_text(warning)}" for warning in exhibit.warnings]
    if exhibit.rows:
        paragraphs.append(_table(exhibit.header, exhibit.rows))
    return "\n\n".join(paragraphs)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [[as_markdown_text(str(cell)) for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
