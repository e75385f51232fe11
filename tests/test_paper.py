"""The paper's Tasks 1 and 2 on the real data."""

import numpy as np
import pytest

import jaxtremes as jx
from benchmarks.paper_models import GPD_MODELS, THRESHOLD, fit_models, rmse, task_one

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tables(shared):
    return task_one(shared)


@pytest.mark.usefixtures("optimised")
def test_the_threshold_is_calibrated_accurate_and_free_of_units(tables):
    data, validation = tables
    fit = jx.fit_threshold(data, "Y", 0.95, THRESHOLD, THRESHOLD)
    assert len(fit.coef) == 132
    assert 0.948 <= np.mean(fit.predict(data) >= data.Y) <= 0.952
    assert rmse(fit.predict(validation), validation["q0.95"]) <= 3.6
    pot = jx.fit_pot(data, "Y", fit, *GPD_MODELS[5])
    assert rmse(pot.quantile(0.9999, validation).estimate, validation["q0.9999"]) <= 11

    moved = data.assign(Y=data.Y * 1e-6, V3=data.V3 * 1e4)
    threshold = jx.fit_threshold(moved, "Y", 0.95, THRESHOLD, THRESHOLD)
    found = jx.fit_pot(moved, "Y", threshold, *GPD_MODELS[5]).quantile(0.9999, moved[:100])
    np.testing.assert_allclose(found * 1e6, pot.quantile(0.9999, data[:100]), rtol=1e-7)


@pytest.mark.parametrize("quantile", [0.95, 0.96, 0.97, 0.98, 0.99])
@pytest.mark.usefixtures("optimised")
def test_every_configuration_converges_with_errors_like_evgams(shared, tables, quantile):
    data, validation = tables[0], tables[1][:1500]
    recorded = jx.read_table(shared / "reference/evgam_task1.csv").set_index(["threshold", "model"])
    for model, fit in fit_models(data, quantile, quick=False).items():
        found = fit.quantile(0.9999, validation)
        assert found.notna().all(axis=None)
        assert rmse(found.estimate, validation["q0.9999"]) < 1.25 * recorded.rmse[quantile, model]


@pytest.mark.usefixtures("optimised")
def test_cross_validation_ranks_the_models_as_the_authors_found(tables):
    with pytest.warns(jx.FitWarning, match="beyond a fitted endpoint"):
        table = jx.cross_validate(fit_models(tables[0], 0.95, quick=False)).table
    assert list(table.index[:3]) == [1, 2, 3]
    np.testing.assert_allclose(
        table.score.sort_index(), [3.1, 4.8, 5.5, 8.2, 8.8, 8.6, 9.3], rtol=0.1
    )
