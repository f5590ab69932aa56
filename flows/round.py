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
from povertymap.inputs.project import load_project
from povertymap.tasks.changes import find_changes
from povertymap.tasks.monitoring import ReleaseHeld
from povertymap.tasks.planning import RoundPlan
from povertymap.tasks.releases import Outcome, Release
from povertymap.tasks.workspace import Workspace, open_workspace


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
    from povertymap.tasks import estimation
    from povertymap.tasks.candidate import Candidate
    from povertymap.tasks.ingest import gather_layers, join_round, read_boundaries
    from povertymap.tasks.publishing import check_quality, publish_or_hold

    subareas = read_boundaries(workspace, plan)
    layers = gather_layers(workspace, plan.imagery.layers, subareas, rebuild=rebuild)
    dataset = join_round(workspace, plan, subareas, layers)
    made: list[Release] = []
    for kind in plan.due:
        newer = plan.imagery.later if kind == "projection" else {}
        later = gather_layers(workspace, newer, subareas, rebuild=rebuild)
        covariates = estimation.newer_covariates(dataset, layers, later)
        selection = estimation.select_covariates(workspace, plan, dataset, covariates)
        fit = estimation.fit_model(plan, selection)
        replicates = estimation.bootstrap_mse(workspace, plan, fit)
        result = estimation.benchmark_estimates(plan, fit, replicates)
        comparison = estimation.fit_comparison(workspace, plan, dataset, covariates)
        candidate = Candidate(plan, subareas, layers, later, dataset, result, comparison)
        checks = check_quality(workspace, candidate)
        made.append(publish_or_hold(workspace, candidate, checks, publish_anyway=publish_anyway))
        if made[-1].manifest.failed_checks and not publish_anyway:
            break  # a model that was held back is not projected
    return made
