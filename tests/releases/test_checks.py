"""Each check on both sides of its limit, with numbers that can be worked out on paper."""

from dataclasses import fields, replace

import numpy as np
import polars as pl
import pytest

from povertymap.estimators.results import (
    Estimates,
    IndicatorEstimates,
    ModelSummary,
    Result,
    SampleSizes,
)
from povertymap.inputs.project.operations import Checks
from povertymap.releases import checks
from povertymap.releases.manifest import ColumnScale, LayerRecord

LIMITS = Checks()


def layer(*scales, coverage=1.0, settings="same"):
    columns = {str(at): ColumnScale(mean=mean, sd=sd) for at, (mean, sd) in enumerate(scales)}
    return LayerRecord(settings=settings, period=None, coverage=coverage, columns=columns)


def result(estimate=(0.2, 0.2), unbenchmarked=(0.2, 0.2), *, is_rate=True, converged=True):
    """Two places, with three quarters of the people in the first."""
    level = Estimates(**{it.name: np.array(estimate) for it in fields(Estimates)})
    level = replace(level, unbenchmarked=np.array(unbenchmarked))
    sizes = SampleSizes(np.array([300.0, 100.0]), np.array([9, 9]), np.array([3, 3]))
    return Result(
        {"it": IndicatorEstimates(is_rate, {"area": level, "region": level})},
        {"region": sizes},
        ModelSummary((), {}, converged=converged),
        {"benchmark": "logit"},
        (),
    )


def table(estimate, rmse):
    row = {"level": "area", "id": "1", "name": "Évora", "indicator": "it"}
    return pl.DataFrame([row]).with_columns(estimate=estimate, rmse=pl.lit(rmse, pl.Float64))


def test_linked_households():
    assert checks.linked(0.9, LIMITS).passed
    assert not checks.linked(0.899, LIMITS).passed
    assert checks.linked(0.5, Checks(min_linked_share=0.5)).passed


def test_coverage_names_every_thin_layer():
    shares = {"lights": 0.79, "rain": 0.1, "slope": 0.8}
    layers = {name: layer(coverage=share) for name, share in shares.items()}

    check = checks.coverage(layers, LIMITS)

    assert not check.passed
    assert "'rain' covers 10.0%, 'lights' covers 79.0% of" in check.detail
    assert checks.coverage(layers, Checks(min_coverage=0.1)).passed


@pytest.mark.parametrize(
    ("before", "now", "passes"),
    [
        pytest.param([(4, 2)], [(8, 4)], True, id="growth"),
        pytest.param([(400, 200)], [(4, 2)], False, id="a smaller unit"),
        pytest.param([(25, 3)], [(298, 3)], False, id="Celsius to Kelvin"),
        pytest.param([(25, 3)], [(25, 0)], False, id="a constant file"),
        pytest.param([(25, 3)], [(0, 0)], False, id="a blank file"),
        pytest.param([(0.001, 1)], [(-0.1, 1)], True, id="a mean near zero"),
        pytest.param([(5, 0), (0, 0)], [(5, 1e-16), (0, 0)], True, id="constant both times"),
        pytest.param([(4, 2)] * 3, [(4, 2), (4, 2), (40, 20)], True, id="one wet month"),
    ],
)
def test_drift(before, now, passes):
    assert checks.drift({"x": layer(*now)}, {"x": layer(*before)}, LIMITS).passed == passes


def test_a_layer_whose_settings_were_changed_has_not_drifted():
    check = checks.drift({"x": layer((4, 2), settings="scaled")}, {"x": layer((400, 9))}, LIMITS)

    assert check.passed
    assert check.detail.startswith("Does not apply")


def test_convergence():
    assert checks.convergence(result(), LIMITS).passed
    assert not checks.convergence(result(converged=False), LIMITS).passed
    assert checks.convergence(result(converged=False), Checks(require_convergence=False)).passed


def test_benchmark_adjustments_are_averaged_over_people_and_do_not_cancel():
    assert checks.benchmark(result((0.2, 0.5), (0.2, 0.2)), LIMITS).passed
    check = checks.benchmark(result((0.3, 0.2), (0.2, 0.5)), LIMITS)
    assert not check.passed
    assert "by 0.150 on average" in check.detail


def test_a_mean_is_judged_against_its_own_size():
    assert checks.benchmark(result((900, 1100), (950, 1050), is_rate=False), LIMITS).passed
    assert not checks.benchmark(result((0.09, 0.11), (0.11, 0.09), is_rate=False), LIMITS).passed


@pytest.mark.parametrize(
    ("errors", "allowed"),
    [((0.03, 0.04), 4 * 0.05), ((1e-4, 1e-4), 4 * 0.02), ((None, 0.01), 4 * 0.05)],
    ids=["by their errors", "never less than two points", "five points without errors"],
)
def test_jumps(errors, allowed):
    def jump(move):
        return checks.jump(table(0.5, errors[0]), table(0.5 - move, errors[1]), result(), LIMITS)

    assert jump(0.99 * allowed).passed
    assert not jump(1.01 * allowed).passed
    assert "area 'Évora', from 0.500" in jump(1.01 * allowed).detail
