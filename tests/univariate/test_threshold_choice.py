import numpy as np
import pytest
from scipy import stats

import jaxtremes as jx


def spliced(shape, seed=0):
    """An even bulk up to one, and a GPD above it."""
    rng = np.random.default_rng(seed)
    tail = 1 + stats.genpareto.rvs(shape, scale=0.5, size=400, random_state=rng)
    return {"y": np.append(rng.uniform(0.5, 1, 600), tail)}


def test_it_finds_where_the_tail_begins():
    found = [jx.choose_threshold(spliced(0.1, seed), "y", size=30).threshold for seed in range(5)]
    assert 0.95 < np.median(found) < 1.2


def test_the_curves_are_those_of_separate_fits_in_any_units_and_tail():
    data = spliced(0.1)
    choice = jx.choose_threshold(data, "y", size=30)
    for threshold in choice.table.index[[0, 9]]:
        excess = data["y"][data["y"] > threshold] - threshold
        shape, _, scale = stats.genpareto.fit(excess, floc=0)
        curves = (choice.mean_excess, choice.shape, choice.modified_scale)
        found = [curve.loc[threshold, "estimate"] for curve in curves]
        assert found == pytest.approx([excess.mean(), shape, scale - shape * threshold], abs=1e-3)
    mirrored = jx.choose_threshold({"y": -1e6 * data["y"]}, "y", tail="lower", size=30)
    assert mirrored.threshold == pytest.approx(-1e6 * choice.threshold)


def test_shapes_below_minus_a_half_keep_their_estimates():
    choice = jx.choose_threshold(spliced(-0.8), "y", size=30)
    assert choice.shape["estimate"].iloc[3:10].between(-1, -0.55).all()
    assert choice.shape["lower"].iloc[3:10].isna().all()
    assert len(jx.plot.threshold_choice(choice).axes) == 4
    assert "best threshold" in choice.summary()


def test_bad_input_is_named():
    with pytest.raises(jx.InputError, match="too few distinct"):
        jx.choose_threshold({"y": [1.0] * 500}, "y")
    with pytest.raises(jx.InputError, match="has 0 exceedances"):
        jx.choose_threshold(spliced(0), "y", [1, 99])
