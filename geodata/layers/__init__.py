"""From the project file's layers to covariates by sub-area."""
