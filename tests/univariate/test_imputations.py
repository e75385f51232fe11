import numpy as np
import pytest

import jaxtremes as jx


def fit(table):
    threshold = jx.fit_threshold(table, "Y", 0.8, "V3 + WindSpeed")
    return jx.fit_pot(table, "Y", threshold, scale="V3", per_year=300)


@pytest.fixture(scope="module")
def tables(utopia):
    holed = utopia.assign(V3=utopia["V3"].mask(np.arange(len(utopia)) % 5 < 2))
    return jx.fit_imputer(holed, "mice", response="Y", angles="WindDirection").draws(4)


@pytest.fixture(scope="module")
def pooled(tables):
    return jx.pool_imputations(fit(tables[0]), tables)


def test_the_batch_repeats_separate_fits(tables, pooled):
    fits, new = [fit(table) for table in tables], tables[0][:5]
    separate = np.mean([each.quantile(0.999, new)["estimate"] for each in fits], axis=0)
    assert list(pooled.quantile(0.999, new)["estimate"]) == pytest.approx(separate, rel=0.01)
    own = [each.return_level(50, method="delta")["estimate"] for each in pooled.models.values()]
    assert pooled.return_level(50, size=40)["estimate"].item() == pytest.approx(np.mean(own))


def test_intervals_follow_rubins_rule(tables, pooled):
    def moments(model):
        found = model.return_level(50, 0.6826895, "delta", new=tables[0][:1]).iloc[0]
        return found["estimate"], (found["upper"] - found["estimate"]) ** 2

    means, variances = np.transpose([moments(each) for each in pooled.models.values()])
    assert moments(pooled)[1] == pytest.approx(variances.mean() + means.var(), rel=1e-3)


def test_a_model_of_the_complete_rows_gains_the_others(tables):
    model = jx.fit_pot(tables[0][::2], "Y", 50, scale="V3")
    pooled = jx.pool_imputations(model, tables)
    direct = jx.fit_pot(tables[2], "Y", 50, scale="V3")
    assert list(pooled.models[3].coef) == pytest.approx(list(direct.coef), abs=1e-5)
    assert pooled.models[3].rate == direct.rate


def test_bad_input_is_named(tables, pooled):
    model = pooled.models[1]
    for given, cause in [
        (tables[0], "list of two or more"),
        ([tables[0], tables[1][:-1]], "same rows"),
        ([table.drop(columns="V3") for table in tables], "'V3' is not in"),
    ]:
        with pytest.raises(jx.InputError, match=cause):
            jx.pool_imputations(model, given)
    with pytest.raises(jx.InputError, match="Give `new`"):
        pooled.quantile(0.999)
