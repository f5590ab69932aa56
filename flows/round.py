"""One survey round, from its files to its release."""

from prefect import flow

from povertymap.flows.parameters import (
    Bootstrap,
    Method,
    Out,
    ProjectFile,
    PublishAnyway,
    Rebuild,
    RoundName,
    Seed,
    Settings,
)
from povertymap.inputs.project.file import load_project
from povertymap.releases.planning import RoundPlan
from povertymap.releases.store import Outcome, Release
from povertymap.releases.workspace import Workspace, open_workspace
from povertymap.tasks.monitoring.steps import ReleaseHeld
from povertymap.tasks.plan import find_changes


@flow(name="povertymap-round", flow_run_name="round {round}", persist_result=False)
def estimate_round(
    project: ProjectFile,
    round: RoundName,
    method: Method = None,
    bootstrap: Bootstrap = None,
    seed: Seed = None,
    settings: Settings = (),
    rebuild: Rebuild = False,
    publish_anyway: PublishAnyway = False,
    out: Out = None,
) -> Outcome:
    """Ingest, estimate, check and publish one survey round."""
    model = {"method": method, "bootstrap": bootstrap, "seed": seed}
    overrides = [*settings, *(f"model.{k}={v}" for k, v in model.items() if v is not None)]
    with open_workspace(load_project(project, overrides), out) as workspace:
        plan = find_changes(workspace, round, rebuild=rebuild)
        made = _make_releases(workspace, plan, rebuild, publish_anyway) if plan.due else []
        outcome = workspace.releases(round).outcome(*made)
    if outcome.held:
        raise ReleaseHeld([outcome])
    return outcome


def _make_releases(
    workspace: Workspace, plan: RoundPlan, rebuild: bool, publish_anyway: bool
) -> list[Release]:
    # These take seconds to import, which a run with nothing to do should not spend.
    from povertymap.estimators.change.estimate import EstimatedRound
    from povertymap.releases.draft import Comparison, DraftRelease
    from povertymap.tasks.benchmark import benchmark_estimates
    from povertymap.tasks.bootstrap import bootstrap_mse
    from povertymap.tasks.change import estimate_change
    from povertymap.tasks.check import check_quality
    from povertymap.tasks.compare import fit_comparison
    from povertymap.tasks.fit import fit_model
    from povertymap.tasks.ingest import gather_layers, read_boundaries
    from povertymap.tasks.join import join_other_rounds, join_round
    from povertymap.tasks.project import project_forward
    from povertymap.tasks.publish import publish_or_hold
    from povertymap.tasks.select import select_covariates

    subareas = read_boundaries(workspace, plan)
    layers = gather_layers(workspace, plan.imagery.layers, subareas, rebuild=rebuild)
    dataset = join_round(workspace, plan, subareas, layers)
    dataset, others = join_other_rounds(workspace, plan, subareas, dataset)
    fit = fit_model(plan, select_covariates(workspace, plan, dataset))
    result = benchmark_estimates(plan, fit, bootstrap_mse(workspace, plan, fit))
    base = estimate_change(workspace, plan, dataset, EstimatedRound(fit.inputs, result), others)
    del fit  # its design would add to the peak of memory, which comes when the maps are drawn
    made: list[Release] = []
    for kind in plan.due:
        if kind == "projection":
            later = gather_layers(workspace, plan.imagery.later, subareas, rebuild=rebuild)
            result = project_forward(workspace, plan, dataset, layers | later, base)
            comparison = Comparison({})
        else:
            later, result = {}, base.estimated.result
            comparison = fit_comparison(workspace, plan, dataset)
        draft = DraftRelease(
            plan, subareas, layers, later, dataset, result, comparison, base.changes
        )
        checks = check_quality(workspace, draft)
        made.append(publish_or_hold(workspace, draft, checks, publish_anyway=publish_anyway))
        if made[-1].manifest.failed_checks and not publish_anyway:
            break  # a model that was held back is not projected
    return made
