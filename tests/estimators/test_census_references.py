"""Agreement with R's povmap 1.0.1 on Austria's synthetic census, and with sae 1.3 on corn."""

import numpy as np
import polars as pl
import pytest

import povertymap
from povertymap.dataset.assemble import assemble
from povertymap.estimators import engine
from povertymap.inputs.project.file import load_project

CASES = {
    "log": [],
    "box_cox": ["model.transform=box_cox"],
    "log_shift": ["model.transform=log_shift"],
    "ordered_quantile": ["model.transform=ordered_quantile"],
    "log_pseudo_eb": ["model.weighting=pseudo_eb", "rounds.2006.weight=weight"],
    "log_person_weighted": ["census.household_size=eqsize", "rounds.2006.household_size=eqsize"],
}
TOLERANCES = {"headcount": {"abs": 0.01}, "gap": {"abs": 0.004}, "mean": {"rel": 0.01}}


def austria(shared, *overrides):
    project = load_project(shared / "reference/austria/project.toml", overrides)
    data = assemble(project, "2006", None, None)
    return data.population, engine.estimate(data.survey, data.population, project.model)


@pytest.mark.parametrize("case", CASES)
def test_census_eb_agrees_with_povmap(shared, case):
    population, result = austria(shared, "model.bootstrap=0", *CASES[case])
    want = pl.read_csv(shared / "reference/austria/expected_census_eb.csv").filter(case=case)
    rows = [population.geography.areas.ids.index(name) for name in want["district"]]
    ours = {name: found.levels["area"].estimate[rows] for name, found in result.indicators.items()}

    assert len(rows) >= 92
    for name, tolerance in TOLERANCES.items():
        if want[name].null_count() == 0:
            assert ours[name] == pytest.approx(want[name].to_numpy(), **tolerance), name
    if case in ("box_cox", "log_shift"):
        parameter = result.model.parameters["lambda" if case == "box_cox" else "shift"]
        assert parameter == pytest.approx(float(want["parameter"][0]), rel=1e-3)
    if case != "ordered_quantile":
        assert_the_others_agree(ours, want, np.bincount(population.census.subarea)[rows])


def assert_the_others_agree(ours, want, households):
    """The reference states no tolerance for these, so each gets 4.5 Monte Carlo errors.

    One simulated district's Gini varies by about 0.15 / sqrt(households), or by 0.03 if it has an
    outlier, and its log median by an effect of 0.15 and by 0.5 / sqrt(households).
    """
    noise = 4.5 * np.sqrt(1 / 1000 + 1 / 2000)
    apart = {name: np.abs(ours[name] - want[name].to_numpy()) for name in ours}
    assert (apart["severity"] < TOLERANCES["gap"]["abs"]).all()
    assert (apart["gini"] < noise * np.hypot(0.03, 0.15 / np.sqrt(households))).all()
    median = apart["median"] / ours["median"]
    assert (median < noise * np.hypot(0.15, 0.5 / np.sqrt(households))).all()
    # povmap gives a household on a quintile's boundary wholly to the lower side, and we divide it.
    # It has no value for one town of five households.
    share = apart["quintile_share"] / ours["quintile_share"]
    assert np.isfinite(ours["quintile_share"]).all()
    assert np.nanmedian(share) < 5 / np.median(households)


def test_the_austrian_project_gives_every_indicator_an_error(shared):
    _, result = austria(shared, "model.bootstrap=10", "model.draws=20")
    assert len(result.indicators) == 7
    for found in result.indicators.values():
        for level in found.levels.values():
            assert (level.rmse > 0).all()
            assert ((level.lower < level.estimate) & (level.estimate < level.upper)).all()


def test_eblup_agrees_with_sae_on_corn(shared):
    folder = shared / "reference/corn"
    counties = pl.read_csv(folder / "counties.csv").select(
        County="CountyIndex",
        segments="PopnSegments",
        CornPix="MeanCornPixPerSeg",
        SoyBeansPix="MeanSoyBeansPixPerSeg",
    )
    found = povertymap.estimate(
        pl.read_csv(folder / "segments.csv"),
        census=counties,
        census_weight="segments",
        welfare="CornHec",
        area="County",
        covariates=["CornPix", "SoyBeansPix"],
        predictor="eblup",
        indicators=["mean"],
        selection="none",
        benchmark="none",
        bootstrap=0,
    )
    want = pl.read_csv(folder / "expected_eblup.csv")
    ours = found.table.filter(level="area")

    assert ours["id"].to_list() == want["County"].cast(str).to_list()
    assert ours["estimate"].to_numpy() == pytest.approx(want["estimate"].to_numpy(), rel=1e-4)
    variances = {"area": want["area_variance"][0], "household": want["unit_variance"][0]}
    assert found.model.variances == pytest.approx(variances, rel=1e-4)
