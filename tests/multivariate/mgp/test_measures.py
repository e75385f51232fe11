import itertools
import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx

pytestmark = pytest.mark.slow

VARIOGRAM = np.array([[0, 1, 2.2], [1, 0, 1.5], [2.2, 1.5, 0]])
CORRELATION = np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
FAMILIES = {f.name: f for f in (jx.Logistic, jx.NegativeLogistic, jx.HuslerReiss, jx.ExtremalT)}
EXCHANGEABLE = {
    "logistic": st.builds(jx.Logistic, st.floats(0.05, 0.99)),
    "negative_logistic": st.builds(jx.NegativeLogistic, st.floats(0.2, 20)),
    "husler_reiss": st.builds(jx.HuslerReiss, st.floats(0.01, 30)),
    "extremal_t": st.builds(jx.ExtremalT, st.floats(0, 0.98), st.floats(0.5, 30)),
}
MODELS = {
    "logistic": jx.Logistic(0.6),
    "negative_logistic": jx.NegativeLogistic(0.8),
    "husler_reiss": jx.HuslerReiss(2.0),
    "extremal_t": jx.ExtremalT(0.5, 3.0),
    "variogram": jx.HuslerReiss(VARIOGRAM),
    "correlation": jx.ExtremalT(CORRELATION, 3.0),
}
U = np.array([1.0, 2.0, 5.0])
levels = st.lists(st.floats(1, 300), min_size=3, max_size=3).map(np.array)


def near(expected, **tolerance):
    return pytest.approx(float(expected), **tolerance)


def test_the_reference_measures(shared):
    for case in json.loads((shared / "reference" / "measures.json").read_text()):
        family, u, tolerance = FAMILIES[case["model"]], case["u"], case["rtol"]
        model = family(*(case[name] for name in family.fields))
        assert model.exponent_measure(u) == near(case["V"], rel=tolerance), case
        assert model.joint_measure(u) == near(case["Xi"], rel=tolerance), case


@pytest.mark.parametrize("name", EXCHANGEABLE)
@given(data=st.data(), u=levels, factor=st.floats(1e-3, 1e12))
def test_homogeneity_symmetry_bounds_and_inclusion_exclusion(name, data, u, factor):
    model = data.draw(EXCHANGEABLE[name])
    union, joint = float(model.exponent_measure(u)), float(model.joint_measure(u))
    moved = factor * u[[2, 0, 1]]
    assert factor * model.exponent_measure(moved) == near(union, rel=1e-7)
    assert factor * model.joint_measure(moved) == near(joint, rel=1e-6)
    assert 0 <= joint <= (1 + 1e-7) / u.max()
    assert (1 - 1e-7) / u.min() <= union <= (1 + 1e-7) * np.sum(1 / u)

    # An infinite level leaves its component out of V.
    terms = [
        (-1) ** (sum(kept) + 1) * float(model.exponent_measure(np.where(kept, u, np.inf)))
        for kept in itertools.product([0, 1], repeat=3)
        if any(kept)
    ]
    assert sum(terms) == near(joint, abs=1e-6 * union)


@pytest.mark.parametrize("name", MODELS)
def test_the_three_sampler_identities(name):
    model, higher, size = MODELS[name], U * [1.5, 1, 2], 40_000
    union, joint = model.exponent_measure(U), model.joint_measure(U)
    expected = {
        "max": (lambda x: (x > U).all(1), joint / union),
        "sum": (lambda x: (x > U).any(1), union / np.sum(1 / U)),
        "min": (lambda x: (x > higher).all(1), model.joint_measure(higher) / joint),
    }
    for seed, (risk, (event, share)) in enumerate(expected.items()):
        draws = np.asarray(model.sample(jax.random.key(seed), size, U, risk))
        assert getattr(np, risk)(draws / U, axis=1).min() >= 1 - 1e-12
        assert stats.binomtest(event(draws).sum(), size, float(share)).pvalue > 1e-3, risk


def test_a_matrix_of_equal_entries_is_the_exchangeable_model():
    apart = 1 - np.eye(3)
    for general, name in [
        (jx.HuslerReiss(2 * apart), "husler_reiss"),
        (jx.ExtremalT(1 - apart / 2, 3.0), "extremal_t"),
    ]:
        assert general.joint_measure(U) == near(MODELS[name].joint_measure(U), rel=2e-4)


def test_pairwise_chi_has_its_closed_form():
    expected = 2 * stats.t(4).sf(np.sqrt(4 * (1 - CORRELATION) / (1 + CORRELATION)))
    np.testing.assert_allclose(MODELS["correlation"].chi(), expected, rtol=1e-9)
    np.testing.assert_allclose(MODELS["variogram"].chi(), 2 * stats.norm.sf(VARIOGRAM**0.5 / 2))
    for name in EXCHANGEABLE:
        pair = 2 - MODELS[name].exponent_measure(np.array([1, 1, np.inf]))
        assert MODELS[name].chi() == near(pair, rel=1e-7)


@pytest.mark.parametrize("name", ["logistic", "negative_logistic", "husler_reiss"])
def test_a_box_is_a_difference_of_exponent_measures(name):
    model = MODELS[name]
    found = model.log_measure(np.array([3.0, 0, 0]), np.array([np.inf, 2, 5])).value
    union = [model.exponent_measure(np.array([first, 2, 5])) for first in (3.0, np.inf)]
    assert np.exp(found) == near(union[0] - union[1], rel=1e-7)


@pytest.mark.parametrize("name", ["logistic", "negative_logistic", "husler_reiss", "variogram"])
def test_gradients_agree_with_differences(name):
    model = MODELS[name]
    direction = jax.tree.map(lambda leaf: leaf**2 / 10, model)
    slope = jax.grad(lambda model: model.log_joint_measure(U))(model)
    found = sum(map(np.vdot, jax.tree.leaves(slope), jax.tree.leaves(direction)))
    up, down = (
        jax.tree.map(lambda a, b, h=h: a + h * b, model, direction).log_joint_measure(U)
        for h in (1e-4, -1e-4)
    )
    assert found == near((up - down) / 2e-4, rel=1e-3)


def test_the_censored_intensity_is_a_mixed_derivative_of_v():
    model, step = MODELS["husler_reiss"], 1e-2
    corners = [
        a * b * model.exponent_measure(np.array([4 + a * step, 7 + b * step, 2]))
        for a, b in itertools.product([-1, 1], repeat=2)
    ]
    found = np.exp(model.log_intensity(np.array([4, 7, 0.3]), censor=2))
    assert found == near(-sum(corners) / (4 * step**2), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jx.Logistic(1.5), "at most 1"),
        (lambda: jx.NegativeLogistic(0), "above 0"),
        (lambda: jx.HuslerReiss([[0, 1, 9], [1, 0, 1], [9, 1, 0]]), "not a valid variogram"),
        (lambda: jx.HuslerReiss(CORRELATION), "0 on its diagonal"),
        (lambda: jx.ExtremalT([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], 2), "definite"),
        (lambda: jx.ExtremalT(-0.6, 2).joint_measure(U), "cannot all have"),
        (lambda: MODELS["variogram"].joint_measure([1, 2]), "3 components"),
        (lambda: MODELS["logistic"].joint_measure([1, -2]), "must be positive"),
        (lambda: MODELS["logistic"].sample(jax.random.key(0), 5, U, "mean"), "risk"),
    ],
)
def test_bad_models_and_levels_are_named(call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call()
