import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx


@pytest.mark.parametrize(
    ("options", "size"),
    [({"subsets": "all"}, 3), ({"pooled": True}, 2), ({"subsets": ["a", "d"]}, 2)],
)
def test_estimates_and_errors_match_their_sampling_law(law, options, size):
    tables = [jx.tail_dependence(law.sample(2000, s), 0.9, "gumbel", **options) for s in range(100)]
    found = pd.concat([each.table for each in tables])
    for name, exact in (("chi", 0.1 ** (size**0.5 - 1)), ("eta", size**-0.5)):
        assert found[name].mean() == pytest.approx(exact, abs=0.015)
        assert found[f"{name}_std_error"].mean() == pytest.approx(found[name].std(), rel=0.25)


def test_a_factor_splits_the_rows_and_their_margins(sites):
    both = pd.concat([sites.assign(season="wet"), (sites + 100).assign(season="dry")])
    found = jx.tail_dependence(both, [0.9, 0.95], by="season")
    assert list(found.table.index.unique("subset")) == ["a, b c", "a, d", "b c, d"]
    for season in ("wet", "dry"):
        expected = jx.tail_dependence(sites, [0.9, 0.95]).table
        np.testing.assert_allclose(found.table.xs(season, level="season"), expected)
    assert len(jx.plot.tail_dependence(found).axes[0].lines) == 6


def test_angles_are_drawn_in_any_dimension(sites):
    assert len(jx.plot.angles(sites).axes[0].collections[0].get_offsets()) == 400
    bars = jx.plot.angles(sites, columns=["a", "d"]).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == 400


def test_bad_requests_are_named(sites):
    with pytest.raises(jx.InputError, match="takes a factor"):
        jx.tail_dependence(sites, by="d")
    with pytest.raises(jx.InputError, match="two columns"):
        jx.tail_dependence(sites, subsets=[["a"]])
    with pytest.warns(jx.FitWarning, match="NaN"):
        jx.tail_dependence(sites, 0.9999)
