"""The task that fits Fay-Herriot, for the report to compare with."""

from dataclasses import replace

from povertymap.dataset.build import Dataset
from povertymap.estimators import engine
from povertymap.estimators.settings.resolve import resolve
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.model import SPATIAL_METHODS, ModelSettings
from povertymap.releases.draft import Comparison
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import step

# Beside a spatial model, the plain one differs in its effects alone.
OF_ANY_AREA_MODEL = (
    "selection",
    "include",
    "context",
    "transform",
    "sampling_variance",
    "intercept",
)


@step("compare", "Fay-Herriot {plan.round}")
def fit_comparison(workspace: Workspace, plan: RoundPlan, dataset: Dataset) -> Comparison:
    """Fay-Herriot estimates of as many of the indicators as it takes. A refusal is only a note."""
    own = workspace.project.model
    method = resolve(own, dataset.survey, dataset.population).method
    if method == "fay_herriot":
        return Comparison({})
    same = {key: getattr(own, key) for key in OF_ANY_AREA_MODEL if method in SPATIAL_METHODS}
    refusal, survey = None, dataset.survey
    if survey.official and survey.official.divides_areas(dataset.population.geography):
        survey = replace(survey, official=None)  # a model of whole areas cannot match those
    for count in range(len(own.indicators), 0, -1):
        settings = ModelSettings(
            method="fay_herriot",
            indicators=own.indicators[:count],
            exclude=own.exclude,
            benchmark="none" if own.benchmark == "none" else None,
            benchmark_to=own.benchmark_to,
            bootstrap=0,  # its errors are analytic
            seed=own.seed,
            **same,
        )
        try:
            result = engine.estimate(survey, dataset.population, settings)
        except InputError as error:
            refusal = error
        else:
            return Comparison({"fay_herriot": result})
    message = f"There are no Fay-Herriot estimates to compare with. {refusal}"
    return Comparison({}, (Note("comparison", message, "info"),))
