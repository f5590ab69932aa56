import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.estimators.area_level.fay_herriot_mse import analytic_mse, mean_squared_errors
from povertymap.estimators.area_level.links import Plain
from povertymap.estimators.area_level.model import PseudoObservations, Targets, solve
from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.mixed_model.reml import GroupMeans, Nesting
from povertymap.estimators.places import PlaceAxis


def of_areas(x, y, noise, how="reml"):
    each = np.arange(len(y))
    nesting = Nesting(each, len(y), group_effect=False)
    return solve(GroupMeans(x, y, noise), nesting, how), Targets(x, each, each)


@pytest.mark.parametrize(("how", "label"), [("reml", "REML"), ("ml", "ML"), ("moments", "FH")])
def test_milk_agrees_with_the_r_package_sae(shared, how, label):
    # sae 1.3: mseFH(yi ~ factor(MajorArea), SD^2, method = label)
    folder = shared / "reference" / "milk"
    milk = np.genfromtxt(folder / "areas.csv", delimiter=",", names=True)
    with (folder / "expected_fay_herriot.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == label]
    x = np.column_stack([np.ones(len(milk)), *(milk["MajorArea"] == k for k in (2, 3, 4))])

    solution, targets = of_areas(x, milk["yi"], milk["SD"] ** 2, how)

    found = {
        "estimate": solution.posterior(targets).mean,
        "mse": mean_squared_errors(solution, targets, how),
        "area_variance": np.full(43, solution.fit.area_variance),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, [float(row[name]) for row in rows], rtol=1e-6)


@given(st.integers(0, 10**6), st.booleans())
def test_the_subarea_posterior_is_the_dense_one(seed, with_prior):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(9), 6)
    x = np.column_stack([np.ones(54), rng.normal(size=(54, 2))])
    seen = np.sort(rng.choice(48, 30, replace=False))
    noise = rng.uniform(0.1, 1, 30)
    y = x[seen, 1] + rng.normal(size=9)[area[seen]] + rng.normal(0, np.sqrt(1 + noise))
    group = np.full(54, UNKNOWN)
    group[seen] = np.arange(30)
    extra = (
        PseudoObservations(rng.normal(size=(2, 3)), rng.normal(size=2))
        if with_prior
        else PseudoObservations.none(3)
    )

    solution = solve(GroupMeans(x[seen], y, noise), Nesting(area[seen], 9), "reml", extra)
    found = solution.posterior(Targets(x, area, group))

    fit = solution.fit
    prior = fit.area_variance * (area[:, None] == area) + fit.group_variance * np.eye(54)
    inverse = np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(noise))
    covariance = np.linalg.inv(x[seen].T @ inverse @ x[seen] + extra.x.T @ extra.x)
    beta = covariance @ (x[seen].T @ inverse @ y + extra.x.T @ extra.target)
    gain = prior[:, seen] @ inverse
    left = x - gain @ x[seen]
    variance = np.diag(prior - gain @ prior[seen] + left @ covariance @ left.T)
    np.testing.assert_allclose(found.mean, x @ beta + gain @ (y - x[seen] @ beta), atol=1e-6)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-6)


def test_analytic_errors_match_repeated_samples_at_every_level():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(60), rng.normal(size=60)])
    noise, seen = rng.uniform(0.3, 2, 50), np.arange(50)
    axis = PlaceAxis(np.arange(60) % 3, rng.uniform(1, 5, 60), 3)
    targets = Targets(x, np.arange(60), np.append(seen, np.full(10, UNKNOWN)))
    actual, stated = [], []
    for _ in range(400):
        truth = x @ [1, 2] + rng.normal(size=60)
        data = GroupMeans(x[seen], rng.normal(truth[seen], np.sqrt(noise)), noise)
        solution = solve(data, Nesting(seen, 60, group_effect=False), tolerance=1e-4)
        estimate = axis.aggregate(solution.posterior(targets).mean)
        actual.append((estimate - axis.aggregate(truth)) ** 2)
        stated.append(analytic_mse(solution, targets, "reml", Plain(), axis, estimate).rmse ** 2)

    # Three standard errors of a mean of that many squared normals.
    for places, count in ((slice(50), 50), (slice(50, 60), 10), (slice(60, 63), 3), ([63], 1)):
        ratio = np.mean(np.array(actual)[:, places]) / np.mean(np.array(stated)[:, places])
        assert ratio == pytest.approx(1, abs=0.02 + 3 * np.sqrt(2 / (400 * count)))


@pytest.mark.parametrize("how", ["reml", "ml", "moments"])
def test_an_area_variance_of_zero_leaves_room_for_one_too_small_to_see(how):
    x, y = np.ones((50, 1)), np.tile([-0.1, 0.1], 25)
    solution, targets = of_areas(x, y, np.ones(50), how)

    assert solution.fit.area_variance == 0
    unseen = np.sqrt(2 / 50)
    assert (mean_squared_errors(solution, targets, how) > unseen / (1 + unseen)).all()
