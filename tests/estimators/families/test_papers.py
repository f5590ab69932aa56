"""Small versions of the papers' simulations. benchmarks/ runs them whole."""

import numpy as np
import pytest

from benchmarks import diallo_rao, elbers_van_der_weide, location_shares


def test_elbers_and_van_der_weides_most_skewed_case():
    rng, methods = np.random.default_rng(0), list(elbers_van_der_weide.METHODS)
    worlds = (elbers_van_der_weide.country(rng, 0.05, 0.1, households=100) for _ in range(4))

    normal, *mixtures = np.mean([elbers_van_der_weide.biases(w, methods) for w in worlds], axis=0)

    # One census's bias has a standard deviation of up to half a point, the paper's included.
    np.testing.assert_allclose(normal, np.array(elbers_van_der_weide.PAPER["normal"])[:, 2], atol=1)
    assert np.abs(mixtures).max() < 1.5


def test_diallo_and_raos_poverty_gap():
    methods = ["skew-normal, best", "normal EB", "ELL, moments", "ELL, traditional"]

    mse = diallo_rao.mean_squares(diallo_rao.errors_of(20, methods))

    direct, skew, normal, moments, traditional = (each[1] for each in mse.values())
    # The paper's figures, give or take about three Monte Carlo errors of 20 populations.
    assert 1 - skew / direct == pytest.approx(0.29, abs=0.08)
    assert normal > 1.3 * direct
    assert 1 - moments / traditional == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize("share", [0.0, 0.025, 0.1])
def test_non_normal_eb_keeps_up_with_the_better_of_ell_and_normal_eb(share):
    rng = np.random.default_rng(0)

    ell, normal, mixture = location_shares.root_mean_squares(
        rng, share, (-1.0, 7.0), censuses=5, households=600
    )

    assert mixture < 1.05 * min(ell, normal)
    assert mixture < 0.9 * max(ell, normal)
    if share != 0.025:  # where the paper finds the two about level
        assert (ell < normal) == (share == 0)
