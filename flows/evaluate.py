"""Methods scored on one round, as `povertymap evaluate` scores them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from prefect import flow
from pydantic import Field

from povertymap.flows.parameters import Out, ProjectFile, RoundName, Settings

Census = Annotated[
    Path | None,
    Field(
        description="A file of every household's welfare, from the project file's folder. "
        "Without one, whole areas are held out of the round's survey."
    ),
]
Methods = Annotated[
    Sequence[str],
    Field(description="Each as in ell,effects=area. Default: project, masaki2020 and direct."),
]
Surveys = Annotated[int, Field(ge=1, le=10_000, description="To draw from the census.")]
Size = Annotated[int | None, Field(ge=1, description="With a census. None takes the round's.")]
Order = Annotated[Literal["random", "id"], Field(description="Of the census's sub-areas.")]
Folds = Annotated[int, Field(ge=2, description="Without a census.")]


@flow(name="povertymap-evaluate", flow_run_name="evaluate {round}", persist_result=False)
def evaluate(
    project: ProjectFile,
    round: RoundName,
    census: Census = None,
    methods: Methods = (),
    surveys: Surveys = 20,
    clusters: Size = None,
    households: Size = None,
    order: Order = "random",
    folds: Folds = 10,
    settings: Settings = (),
    out: Out = None,
) -> Path:
    """Score methods against a census or held-out areas. Nothing is published."""
    # These take seconds to import, which `serve` should not spend.
    from povertymap.releases.evaluation import Sampling, Study
    from povertymap.tasks.evaluate import score_methods

    study = Study.of(project, round, census, methods, settings, out)
    return score_methods(study, Sampling(surveys, clusters, households, order, folds))
