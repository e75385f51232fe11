"""A `.model` gives its result's answers, and a result refuses what is traced."""

import dataclasses
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from tests.engine.results import DAYS, JOINTS, PLACES, RESULTS, SITES, TAILS, YEARS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The answers do not depend")]

INF = np.inf


@pytest.mark.parametrize("name", TAILS)
def test_a_tail_model_gives_the_estimates(name, fitted):
    fit = fitted(name)
    rows, probability = DAYS.join(YEARS["year"])[:3], 0.001 if fit.tail == "lower" else 0.999
    for definition in ("recurrence", "annual_maximum"):
        wanted = fit.return_level([20, 200], definition=definition)["estimate"]
        np.testing.assert_allclose(fit.model.return_level([20, 200], definition), wanted, 1e-7)
    found = fit.model_at(rows).quantile(probability)
    np.testing.assert_allclose(found, fit.quantile(probability, rows)["estimate"], 1e-7)
    wanted = fit.return_level(200, over=rows)["estimate"].item()
    assert fit.model_at(rows).return_level(200) == pytest.approx(wanted)


@pytest.mark.parametrize("name", JOINTS)
def test_a_joint_model_gives_the_results_answers(name, fitted):
    fit = fitted(name)
    answer = jax.jit(jax.value_and_grad(lambda *levels: fit.model.log_probability(*levels), (0, 1)))
    for above, below in [(5, {}), ({"a": 6, "c": 5}, {"b": 1}), ({"a": 5}, {}), ({}, {"b": 1})]:
        named = above if isinstance(above, dict) else dict.fromkeys(fit.columns, above)
        sides = [
            np.array([side.get(column, free) for column in fit.columns], float)
            for side, free in ((named, -INF), (below, INF))
        ]
        wanted, (traced, slopes) = fit.log_probability(above, below), answer(*sides)
        assert fit.model.log_probability(*sides) == wanted
        # Traced levels take a spatial model's free columns too, and so other random draws.
        assert traced == pytest.approx(wanted, rel=0.005 if name == "spatial" else 1e-6)
        assert np.isfinite(slopes).all()
        assert not np.any(np.array(slopes)[np.isinf(sides)])


def test_what_a_result_refuses_is_nan(fitted):
    assert np.isnan(fitted("pot").model.return_level(0.01))
    assert np.isnan(fitted("pot").model.quantile([0.1, 1.5])).all()
    assert np.isnan(fitted("threshold").model.quantile(0.8)).all()
    for answer in (
        fitted("mgp").model.log_probability,
        jax.jit(fitted("mgp").model.log_probability),
    ):
        assert np.isnan([answer(0.0), answer(np.nan)]).all()
        assert answer(6.0, 5.0) == -INF
    with pytest.raises(jx.InputError, match="a level for each of 3 columns"):
        fitted("mgp").model.log_probability([5.0, 5.0])
    with pytest.raises(jx.InputError, match="complete rows"):
        fitted("maxima").model_at({"year": [2000, None]})


def test_the_delta_method_by_hand(fitted):
    fit = fitted("maxima")
    slope = jax.grad(lambda coef: dataclasses.replace(fit.model, coef=coef).return_level(100))
    gradient = np.asarray(slope(fit.coef.to_numpy()))
    estimate, _, upper = fit.return_level(100, method="delta").iloc[0]
    assert 1.959964 * np.sqrt(gradient @ fit.cov @ gradient) == pytest.approx(
        upper - estimate, 1e-5
    )


@pytest.mark.parametrize("name", ["pot with covariates", "automatic", "events", "mgp", "joint"])
def test_a_model_is_differentiable_in_its_own_fields(name, fitted):
    ask = (lambda m: m.return_level(100.0)) if name in TAILS else (lambda m: m.log_probability(5.0))
    slopes = jnp.hstack([jnp.ravel(x) for x in jax.tree.leaves(jax.grad(ask)(fitted(name).model))])
    assert np.isfinite(slopes).all()
    assert slopes.any()


def test_a_model_may_first_be_asked_for_inside_jit():
    fit = jx.fit_mgp(SITES, quantile=0.9)
    found = jax.jit(lambda level: fit.model.log_probability(level))(5.0)
    assert found == pytest.approx(fit.log_probability(5))


ROW = {"x": 0.5, "g": "a", "year": 2000, "a": 1.0, "b": 1.0, "c": 1.0}
# A usable value for each parameter that has no default, or whose default is no number.
GIVEN = {
    **{"probability": 0.999, "periods": 100.0, "period": 100.0, "n": 5.0, "size": 20.0},
    **{"above": 5.0, "below": 9.0, "x": np.ones(3), "given": "a", "column": "a"},
    **{"places": PLACES, "function": lambda events: events["a"]},
    **{
        "values": 12.0,
        "event": 12.0,
        "attachments": 12.0,
        "limit": 2.0,
        "risks": 0.1,
        "years": 30.0,
    },
    **dict.fromkeys(["new", "over", "data", "covariates", "factual", "counterfactual"], ROW),
}


def assert_refused(function, given):
    """With each numeric argument traced in turn. Returns how many there were."""
    parameters = inspect.signature(function).parameters.values()
    needed = {
        p.name: given[p.name]
        for p in parameters
        if p.default is p.empty and p.kind < p.VAR_KEYWORD and p.kind != p.VAR_POSITIONAL
    }
    names = [p.name for p in parameters]
    needed |= {name: given[name] for name in ("above", "new", "years") if name in names}
    tried = 0
    for name, parameter in zip(names, parameters, strict=True):
        value = given.get(name, parameter.default)
        if type(value) not in (int, float, dict, np.ndarray):
            continue

        def call(t, name=name, value=value):
            traced = jax.tree.map(lambda x: x if isinstance(x, str) else t * x, value)
            return function(**needed | {name: traced})

        for transform in (jax.grad, jax.jit):
            with pytest.raises(jx.InputError) as refusal:
                transform(call)(1.0)
            assert ".model" in str(refusal.value), (function, name)
        tried += 1
    return tried


@pytest.mark.parametrize("name", RESULTS)
def test_every_method_refuses_a_traced_value(name, fitted, documented):
    fit = fitted(name)
    given = GIVEN | {
        "probability": {"lower tail": 0.001}.get(name, 0.7 if "threshold" in name else 0.999)
    }
    methods = [getattr(fit, each) for each in documented(type(fit))]
    assert sum(assert_refused(method, given) for method in methods) > 0


@pytest.fixture
def documented():
    def methods(kind):
        found = inspect.getmembers(kind, inspect.isfunction)
        return [name for name, method in found if name[0] != "_" and inspect.getdoc(method)]

    return methods


@pytest.mark.parametrize(
    "verb",
    [
        name
        for name in jx.__all__
        if "data" in getattr(inspect.unwrap(getattr(jx, name)), "__annotations__", {})
        and name.islower()
    ],
)
def test_every_verb_refuses_traced_data(verb):
    function = getattr(jx, verb)
    others = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    known = {"response": "a", "threshold": 3.0, "family": "gev", "first": "a", "second": "b"}
    named = {p.name: known.get(p.name, "a") for p in others[1:] if p.kind != p.VAR_KEYWORD}
    named |= {"threshold": 3.0} if verb in ("fit_pot", "fit_extremal_forest") else {}
    with pytest.raises(jx.InputError, match=r"`\.model`"):
        jax.grad(lambda t: function({name: t * SITES[name].to_numpy() for name in "abc"}, **named))(
            1.0
        )
