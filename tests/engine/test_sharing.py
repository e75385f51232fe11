"""A model that is saved without its rows answers as before, or says that it needs them."""

import io
import zipfile

import numpy as np
import pytest

import jaxtremes as jx
from tests.engine.results import DAYS, SITES, TAILS, YEARS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The answers do not depend")]

NEW = DAYS.join(YEARS["year"])[:3]


def shared(fit, path):
    jx.save(fit, path, rows=False)
    with zipfile.ZipFile(path) as archive:
        arrays = [np.load(io.BytesIO(archive.read(x))) for x in archive.namelist()[1:]]
    return jx.load(path), np.concatenate([x.ravel() for x in arrays if x.dtype.kind == "f"])


@pytest.mark.parametrize("name", sorted(set(TAILS) - {"forest", "own family", "duration"}))
def test_a_tail_answers_without_its_rows(name, fitted, tmp_path):
    fit, probability = fitted(name), 0.001 if name == "lower tail" else 0.999
    loaded, numbers = shared(fit, tmp_path / "fit")
    for column in fit.table.select_dtypes(float).to_numpy().T:
        # Knots and thresholds are a few of the values.
        assert np.isin(column, numbers).sum() <= 12
    assert loaded.summary() == fit.summary()
    for ask in (
        lambda each: each.quantile(probability, NEW),
        lambda each: each.return_level(100, new=NEW),
        lambda each: each.return_level(100, over=NEW),
        lambda each: each.model_at(NEW).return_level(100),
    ):
        np.testing.assert_allclose(ask(loaded), ask(fit), rtol=0.03 if name == "average" else 1e-9)
    with pytest.raises(jx.InputError, match="rows=False"):
        loaded.return_level(100) if fit.covariates else jx.plot.return_levels(loaded)
    jx.save(loaded, tmp_path / "again")


def test_a_parametric_joint_model_with_known_margins(tmp_path):
    fit = jx.fit_mgp(SITES, margins="gumbel")
    loaded, numbers = shared(fit, tmp_path / "fit")
    assert len(numbers) < 10
    assert (loaded.log_probability(6), loaded.summary()) == (fit.log_probability(6), fit.summary())
    with pytest.raises(jx.InputError, match="rows=False"):
        loaded.probability(6)


@pytest.mark.parametrize(
    "name", ["forest", "duration", "conditional", "rays", "geometric", "mgp", "joint"]
)
def test_a_model_that_is_made_of_its_rows_is_refused(name, fitted, tmp_path):
    with pytest.raises(jx.InputError, match="made from the fitted rows"):
        jx.save(fitted(name), tmp_path / "fit", rows=False)
    assert not list(tmp_path.iterdir())
