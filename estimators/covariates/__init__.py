"""Candidate covariates, and the design matrix of those selected."""
