"""A model of direct estimates, y = x'b + effects + sampling error, solved at given parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from povertymap.estimators.area_level.engine.covariance import Covariance, Marginal
from povertymap.estimators.area_level.model import Posterior, PseudoObservations
from povertymap.estimators.data import Floats
from povertymap.inputs.errors import InputError


@dataclass(frozen=True)
class Problem:
    """G direct estimates, of the cells `covariance.seen` among C."""

    covariance: Covariance
    x: Floats  # (G, p)
    y: Floats  # (G,)
    sampling_variance: Floats  # (G,)
    known: Floats  # (C,) variance that the true values have besides the effects
    how: str = "reml"  # or "ml", or "moments" for one independent effect
    prior: PseudoObservations | None = None
    covariate_variances: Floats | None = None  # (C, p) of covariates that are measured with error

    @cached_property
    def extra(self) -> PseudoObservations:
        return self.prior or PseudoObservations.none(self.x.shape[1])


@dataclass(frozen=True)
class Fit:
    parameters: Floats  # in the order of `Covariance`
    coefficients: Floats  # (p,)
    converged: bool = True


@dataclass(frozen=True)
class Solution:
    problem: Problem
    fit: Fit
    marginal: Marginal
    solved_x: Floats  # (G, p) inverse(V) x
    factor: Floats  # (p, p) lower Cholesky factor of x' inverse(V) x
    whitening: Floats  # W with W W' the covariance of the coefficients

    @classmethod
    def at(
        cls, problem: Problem, parameters: Floats, coefficients: Floats | None = None
    ) -> "Solution":
        """With the coefficients of generalised least squares, unless they are given."""
        known, extra = problem.known, problem.extra
        if problem.covariate_variances is not None and coefficients is not None:
            known = known + problem.covariate_variances @ coefficients**2
        marginal = problem.covariance.at(parameters, problem.sampling_variance, known)
        solved_x = marginal.solve(problem.x)
        try:
            factor: np.ndarray = np.linalg.cholesky(problem.x.T @ solved_x + extra.x.T @ extra.x)
        except np.linalg.LinAlgError:
            raise InputError(
                "The model's design is singular: its covariates are collinear in the sample. "
                "Leave some out with model.exclude, or let the lasso select."
            ) from None
        whitening = linalg.lapack.dtrtri(factor, lower=1)[0].T
        if coefficients is None:
            coefficients = _least_squares(problem, solved_x, whitening)
        return cls(problem, Fit(parameters, coefficients), marginal, solved_x, factor, whitening)

    def for_data(self, y: Floats) -> "Solution":
        """The BLUP from other direct estimates, at the same parameters. Nothing is factorised."""
        problem = replace(self.problem, y=y)
        fit = Fit(self.fit.parameters, _least_squares(problem, self.solved_x, self.whitening))
        return replace(self, problem=problem, fit=fit)

    def with_convergence(self, converged: bool) -> "Solution":
        return self if converged else replace(self, fit=replace(self.fit, converged=False))

    @cached_property
    def residual(self) -> Floats:
        return self.problem.y - self.problem.x @ self.fit.coefficients

    @cached_property
    def solved(self) -> Floats:
        """(G,) inverse(V) times the residual."""
        return self.marginal.solve(self.residual)

    @cached_property
    def deviance(self) -> float:
        """-2 log likelihood, restricted unless the fit is "ml", up to a constant."""
        extra = self.problem.extra
        misfit = extra.target - extra.x @ self.fit.coefficients
        deviance = self.marginal.log_determinant + self.residual @ self.solved + misfit @ misfit
        return float(
            deviance + 2 * (self.problem.how != "ml") * np.log(self.factor.diagonal()).sum()
        )

    def project(self, values: Floats) -> Floats:
        """P @ values: inverse(V), less its part along the covariates."""
        along_x = self.solved_x @ self.whitening
        return self.marginal.solve(values) - along_x @ (along_x.T @ values)

    def reml_trace_correction(self) -> Floats:
        """trace(inverse(V) dV) - trace(P dV) for each parameter: REML's score less ML's, twice."""
        along_x = self.solved_x @ self.whitening
        return np.array([np.vdot(along_x, each) for each in self.marginal.derivatives(along_x)])

    def posterior(self, x: Floats) -> Posterior:
        """Of all C cells' true values, given their (C, p) covariates. Its mean is the EBLUP."""
        effects = self.marginal.times(np.column_stack([self.solved, self.solved_x]), of_seen=True)
        mean, gradient = x @ self.fit.coefficients + effects[:, 0], x - effects[:, 1:]
        return Posterior(mean, self.marginal.posterior_variance, gradient @ self.whitening)

    def of_seen(self) -> Posterior:
        """The same for the G sampled cells: y - psi inverse(V) (y - x b), psi being known."""
        problem, psi = self.problem, self.problem.sampling_variance
        own = self.marginal.posterior_variance[problem.covariance.seen]
        gradient = psi[:, None] * self.solved_x @ self.whitening
        return Posterior(problem.y - psi * self.solved, own, gradient)


def _least_squares(problem: Problem, solved_x: Floats, whitening: Floats) -> Floats:
    extra = problem.extra
    return whitening @ ((problem.y @ solved_x + extra.target @ extra.x) @ whitening)
