"""The task that fits the model and predicts every place."""

import logging

from povertymap.estimators import engine
from povertymap.releases.planning import RoundPlan
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("fit", "fit {plan.round}")
def fit_model(plan: RoundPlan, selection: engine.Selection) -> engine.Fit:
    """Estimate the coefficients and variance components, and predict each area's indicators."""
    fit = engine.fit_model(selection)
    variances = fit.method.model.variances if fit.method.model else {}
    listed = ", ".join(f"{level} {value:.3g}" for level, value in variances.items())
    log.info("Fitted %s. Variance components: %s", fit.inputs.spec.method, listed or "none")
    return fit
