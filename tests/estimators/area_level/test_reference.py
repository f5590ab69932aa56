"""`povertymap.estimate` on tables, against R. The commands are in the shared folder's README."""

import numpy as np
import polars as pl
import pytest

import povertymap

AS_IN_R = {"selection": "none", "transform": "none", "bootstrap": 0}


@pytest.fixture
def read(shared):
    return lambda name: pl.read_csv(shared / "reference" / f"{name}.csv")


def areas(found):
    return found.table.filter(level="area")


def assert_close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), rtol=tolerance)


def coefficients(found):
    return [term.coefficient for term in found.model.terms]


@pytest.mark.parametrize(("fit", "label"), [("reml", "REML"), ("ml", "ML"), ("moments", "FH")])
def test_milk_agrees_with_sae(read, fit, label):
    expected = read("milk/expected_fay_herriot").filter(method=label)
    keys = {"area": "SmallArea", "covariates": "MajorArea", "categorical": "MajorArea"}

    found = povertymap.estimate(
        read("milk/areas"), direct="yi", direct_se="SD", fit=fit, **keys, **AS_IN_R
    )

    assert_close(areas(found)["estimate"], expected["estimate"])
    assert_close(areas(found)["rmse"] ** 2, expected["mse"])
    assert_close(found.model.variances["area"], expected["area_variance"][0])


@pytest.mark.parametrize("fit", ["reml", "ml"])
def test_grapes_agrees_with_sae(read, fit):
    expected = read("grapes/expected_spatial")
    value = dict(read("grapes/expected_parameters").filter(fit=fit)["parameter", "value"].rows())
    keys = {"area": "area", "direct": "grapehect", "direct_variance": "var", "intercept": False}

    found = povertymap.estimate(
        read("grapes/areas"),
        neighbours=read("grapes/proximity"),
        covariates=["surface", "workdays"],
        fit=fit,
        **keys | AS_IN_R,
    )

    assert_close(areas(found)["estimate"], expected[f"eblup_{fit}"])
    assert_close(areas(found)["rmse"] ** 2, expected[f"mse_{fit}"])
    assert_close(coefficients(found), [value["beta_surface"], value["beta_workdays"]])
    assert_close(found.model.terms[0].standard_error, value["se_beta_surface"])
    assert_close(found.model.variances["area"], value["variance"])
    assert_close(found.model.parameters["spatial_correlation"], value["rho"])


@pytest.mark.parametrize(("effects", "label"), [("ar1", "ST"), ("independent", "S")])
def test_spacetime_agrees_with_sae(read, effects, label):
    expected = read("spacetime/expected_space_time").sort("Time", "Area")
    value = read("spacetime/expected_parameters").filter(model=label)["value"]
    keys = {"area": "Area", "direct": "Y", "direct_variance": "Var", "period": "Time"}

    found = povertymap.estimate(
        read("spacetime/areas"),
        neighbours=read("spacetime/proximity"),
        covariates=["X1", "X2"],
        method="space_time_fay_herriot",
        time_effects=effects,
        **keys | AS_IN_R | {"bootstrap": 20},
    )

    variances, rho = found.model.variances, list(found.model.parameters.values())
    ours = [*coefficients(found), variances["area"], rho[0], variances["period"], *rho[1:]]
    assert_close(ours, value[: len(ours)])
    assert_close(areas(found)["estimate"], expected[f"eblup_{label}"])
    # Three standard errors of a mean of 20 replicates of about 15 independent squares.
    assert_close(
        (areas(found)["rmse"] ** 2).mean(), expected[f"bootstrap_mse_{label}"].mean(), 0.25
    )


@pytest.mark.parametrize("case", ["dataME", "austria"])
def test_covariates_with_error_agree_with_emdi(read, case):
    expected = read(f"measurement_error/{case}_expected")
    value = read("measurement_error/expected_parameters").filter(case=case)["value"]
    keys = {"area": "area", "direct": "y", "direct_variance": "var_y", "covariates": "x"}

    found = povertymap.estimate(
        read(f"measurement_error/{case}_areas"), covariate_variance={"x": "var_x"}, **keys | AS_IN_R
    )

    assert_close([*coefficients(found), found.model.variances["area"]], value)
    assert_close(areas(found)["estimate"], expected["eblup"])
    assert_close(areas(found)["rmse"] ** 2, expected["jackknife_mse"])
