"""The outputs from the engine's own results."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import shapely
from scipy import stats

from benchmarks.report_size import gaps_km2
from povertymap.dataset.assemble import assemble
from povertymap.dataset.places.geography import from_boundaries
from povertymap.estimators.data import Neighbours
from povertymap.estimators.diagnostics.summary import diagnose
from povertymap.estimators.engine import estimate
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.model import ModelSettings
from povertymap.report.files import write_release_files
from povertymap.report.html.page import write_page
from povertymap.report.maps.border_cache import borders_of
from povertymap.report.publication import Publication
from tests.estimators import simulated as surveys
from tests.report import simulated

METHODS = ModelSettings.model_fields["method"].annotation.__args__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_published_with_its_diagnostics(tmp_path, method):
    rng = np.random.default_rng(0)
    country = surveys.country(rng)
    settings = ModelSettings(method=method, bootstrap=10, indicators=("headcount", "mean"))
    places = country.population.geography
    ids = tuple(places.areas.ids)
    ring = Neighbours(
        "a ring", ids * 2, ids[1:] + ids[:1] + ids[-1:] + ids[:-1], np.ones(2 * len(ids))
    )
    result = estimate(country.survey(rng), replace(country.population, neighbours=ring), settings)
    publication = Publication(name="World", round="1", release="1", result=result, geography=places)
    write_release_files(publication, tmp_path)

    published = pl.read_csv(tmp_path / "estimates.csv").filter(level="area", indicator="mean")
    expected = result.indicators["mean"].levels["area"].estimate
    np.testing.assert_allclose(published["estimate"], expected)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("Marginal R²" in page) == (method != "direct")


def test_the_sri_lankan_page_is_small_and_its_borders_have_no_gaps(shared, tmp_path):
    subareas = load_subareas(load_project(shared / "sri_lanka/project.toml").boundaries)
    places = from_boundaries(subareas)
    exact, drawn = borders_of(subareas, places, None)
    exact = exact.to_crs(subareas.zones.plane).to_numpy()
    assert shapely.coverage_is_valid(drawn.areas)
    assert gaps_km2(drawn.areas, exact) == 0
    np.testing.assert_allclose(shapely.area(drawn.areas), shapely.area(exact[:-1]), rtol=0.05)

    result = simulated.result(places, indicators=("headcount", "gap", "mean", "gini"))
    publication = Publication(name="Case", round="1", release="1", result=result, geography=places)
    write_page(publication, drawn, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_austrian_diagnostics_follow_from_the_fit_by_lme4(shared):
    folder = shared / "reference/austria"
    overrides = ["model.bootstrap=0", 'model.indicators=["headcount"]']
    project = load_project(folder / "project.toml", overrides)
    data = assemble(project, "2006", None, None)
    model = estimate(data.survey, data.population, project.model).model
    found = diagnose(model, data.population.geography)

    fit = pl.read_csv(folder / "expected_mixed_models.csv").filter(model="one_fold", method="REML")
    fit = dict(fit.select("term", "value").rows())
    between, within = fit.pop("variance:district"), fit.pop("variance:Residual")
    rows = pl.read_csv(folder / "survey.csv", infer_schema_length=None)
    rows = rows.with_columns(genderfemale=pl.col("gender") == "female")
    fixed = fit.pop("(Intercept)") + sum(
        value * rows[name].to_numpy() for name, value in fit.items()
    )
    left = np.log(rows["eqIncome"].to_numpy()) - fixed
    district = np.unique(rows["district"].to_numpy(), return_inverse=True)[1]
    effects = np.bincount(district, left) / (np.bincount(district) + within / between)

    total = fixed.var(ddof=1) + between + within
    assert found.marginal_r2 == pytest.approx(fixed.var(ddof=1) / total, rel=1e-4)
    assert found.conditional_r2 == pytest.approx(1 - within / total, rel=1e-4)
    for term, values in {"area": effects, "residual": left - effects[district]}.items():
        z, shape = stats.zscore(values), found.errors[term].shape
        expected = (len(z), np.mean(z**3), np.mean(z**4), stats.shapiro(z).statistic)
        assert (shape.count, shape.skewness, shape.kurtosis, shape.shapiro_w) == pytest.approx(
            expected, rel=1e-4
        )
