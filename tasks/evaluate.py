"""The task that scores methods. Prefect is given the scores, and nothing of any household."""

import logging
from pathlib import Path

from povertymap.releases.evaluation import Sampling, Study
from povertymap.tasks.monitoring.artifacts import attach_scores
from povertymap.tasks.monitoring.steps import RunProgress, step

log = logging.getLogger(__name__)


@step("score", "score {study.round}")
def score_methods(study: Study, sampling: Sampling) -> Path:
    """Run the study, and give the folder that holds its tables and plots."""
    evaluation, folder = study.run(sampling, RunProgress())
    attach_scores(evaluation)
    log.info("Scored %s on round %s: %s", ", ".join(study.methods), study.round, folder)
    return folder
