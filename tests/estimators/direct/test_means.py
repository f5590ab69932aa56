import numpy as np
import polars as pl
import pytest

from povertymap.estimators.data import Survey
from povertymap.estimators.direct.estimates import Domains


def survey_of(weight, size, cluster, stratum):
    nowhere = np.zeros(len(weight), dtype=int)
    return Survey(nowhere, weight, size, cluster, stratum, nowhere, nowhere, nowhere, ())


@pytest.mark.parametrize(("level", "length"), [("area", 7), ("region", 5)])
def test_agrees_with_r_survey_and_sae(shared, level, length):
    rows = pl.read_csv(shared / "sri_lanka/survey_small.csv")
    want = pl.read_csv(shared / "reference/sri_lanka/expected_direct.csv", null_values="NA")
    want = want.filter(level=level).sort("id")
    ids, place = np.unique(rows["gnd_id"].str.slice(0, length).to_numpy(), return_inverse=True)
    survey = survey_of(
        rows["weight"].to_numpy(),
        rows["hh_size"].to_numpy(),
        rows["cluster"].to_numpy(),
        np.unique(rows["stratum"].to_numpy(), return_inverse=True)[1],
    )
    domains, poor = (
        Domains(survey, place, len(ids)),
        1.0 * (rows["asset_index"] < -1.2445).to_numpy(),
    )
    single = want["clusters"].to_numpy() == 1

    assert list(ids) == want["id"].to_list()
    assert list(domains.clusters) == want["clusters"].to_list()
    assert domains.mean(poor) == pytest.approx(want["headcount"].to_numpy(), abs=1e-8)
    clustered = domains.clustered_se(poor)
    assert clustered[~single] == pytest.approx(want["se_clustered"].to_numpy()[~single], abs=1e-8)
    assert np.isnan(clustered[single]).all()
    horvitz_thompson = want["se_horvitz_thompson"].to_numpy()
    assert domains.horvitz_thompson_se(poor) == pytest.approx(horvitz_thompson, abs=1e-8)


def test_a_stratum_with_one_cluster_is_measured_against_the_mean():
    survey = survey_of(np.ones(3), np.ones(3), np.arange(3), np.array([0, 0, 1]))
    se = Domains(survey, np.zeros(3, dtype=int), 1).clustered_se(np.array([0.0, 2.0, 7.0]))
    # Deviations -3, -1 and 4: the pair gives 2 * (1 + 1), the lonely cluster 16.
    assert se == pytest.approx([np.sqrt(4 + 16) / 3])
