"""The normal model without conditioning on the sample: every place is predicted as unsampled."""

from dataclasses import replace

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit


class UnconditionalModel(NormalModel):
    def __init__(
        self, design: Design, scores: Floats, fitter: Fitter, near: NestedFit | None = None
    ) -> None:
        super().__init__(design, scores, fitter, near)
        fit = self.nested
        uninformed = replace(
            fit,
            shrinkage=np.zeros_like(fit.shrinkage),
            area_blup=np.zeros_like(fit.area_blup),
            area_posterior_variance=np.full_like(fit.area_blup, fit.area_variance),
        )
        self.effects = replace(self.effects, fit=uninformed)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return UnconditionalModel(design, scores, self.fitter, near=self.nested)
