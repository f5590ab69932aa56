"""The task that asks a project's sources for what is new."""

from povertymap.geodata.sources.project import with_sources
from povertymap.inputs.project.file import Project
from povertymap.tasks.monitoring.steps import RunProgress, step


@step("fetch", "fetch sources")
def fetch_sources(project: Project, *, rebuild: bool) -> Project:
    """Download what is due, and give the project with local files in place of its sources."""
    return with_sources(project, RunProgress(), asking="now" if rebuild else "when_due")
