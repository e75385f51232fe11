"""Each NumPyro distribution against SciPy, and inside NumPyro's own machinery."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Normal, Uniform, biject_to, constraints
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.reparam import LocScaleReparam
from numpyro.infer.util import initialize_model
from scipy import stats

import jaxtremes as jx
from jaxtremes.numpyro import GEV, GPD, LogPearson3, distribution
from jaxtremes.regression.registry import FAMILIES, is_built_in

pytestmark = pytest.mark.filterwarnings("ignore:Out-of-support values")

# The last shape is where a fit's barrier gives -inf, and the one before where it has begun.
SHAPES = np.array([0.4, 1e-3, -0.3, -0.97, -1.5])
PROBABILITIES = np.array([0.001, 0.3, 0.9, 0.999])[:, None]


def scipy_law(name, q):
    """Return the parameters, the quantiles at `q`, and the log density at those quantiles."""
    if name == "extended_gpd":
        base = stats.genpareto(SHAPES, 0, 2)
        y = base.ppf(q ** (1 / 3))
        return (2, 3, SHAPES), y, base.logpdf(y) + np.log(3 * base.cdf(y) ** 2)
    if name == "log_pearson3":
        base = stats.pearson3(SHAPES, 3, 0.2)
        y = 10 ** base.ppf(q)
        return (3, 0.2, SHAPES), y, base.logpdf(np.log10(y)) - np.log(y * np.log(10))
    scales = 2 + SHAPES
    parameters, law = {
        "gev": ((3, 2, SHAPES), stats.genextreme(-SHAPES, 3, 2)),
        "gpd": ((2, SHAPES), stats.genpareto(SHAPES, 0, 2)),
        "glo": ((3, 2, SHAPES), stats.kappa4(-1, -SHAPES, 3, 2)),
        "pearson3": ((3, 2, SHAPES), stats.pearson3(SHAPES, 3, 2)),
        "skewnorm": ((3, 2, SHAPES), stats.skewnorm(SHAPES, 3, 2)),
        "gumbel": ((3, scales), stats.gumbel_r(3, scales)),
        "normal": ((3, scales), stats.norm(3, scales)),
        "lognormal": ((3, scales), stats.lognorm(scales, scale=np.exp(3))),
    }[name]
    return parameters, law.ppf(q), law.logpdf(law.ppf(q))


@pytest.mark.parametrize("name", [name for name, each in FAMILIES.items() if is_built_in(each)])
def test_a_built_in_law_agrees_with_scipy(name):
    parameters, y, log_density = scipy_law(name, PROBABILITIES)
    law = distribution(name)(*parameters)
    assert getattr(jx.numpyro, type(law).__name__) is type(law)
    assert law.batch_shape == SHAPES.shape

    @jax.jit
    def answers(law):
        return law.log_prob(y), law.cdf(y), law.icdf(PROBABILITIES)

    found, expected = answers(law), (log_density, PROBABILITIES + 0 * y, y)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "parameters", "ends"),
    [
        ("gev", (3, 2, [0.5, 0, -0.5]), ([-1, -np.inf, -np.inf], [np.inf, np.inf, 7])),
        ("glo", (3, 2, [0.5, 0, -0.5]), ([-1, -np.inf, -np.inf], [np.inf, np.inf, 7])),
        ("gpd", (2, [0.5, 0, -0.5]), ([0, 0, 0], [np.inf, np.inf, 4])),
        ("extended_gpd", (2, 3, [0.5, 0, -0.5]), ([0, 0, 0], [np.inf, np.inf, 4])),
        ("pearson3", (3, 2, [1, 0, -1]), ([-1, -np.inf, -np.inf], [np.inf, np.inf, 7])),
        ("log_pearson3", (3, 0.5, [1, 0, -1]), ([100, 0, 0], [np.inf, np.inf, 10_000])),
    ],
)
def test_the_support_ends_where_the_density_does(name, parameters, ends):
    law = distribution(name)(*parameters, validate_args=False)
    lower, upper = np.array(ends, float)
    np.testing.assert_allclose([law.support.lower_bound, law.support.upper_bound], ends)
    y = np.array([lower - 0.1, lower + 0.1, upper - 0.1, upper + 0.1])
    finite = np.isfinite(y)
    is_possible = np.isfinite(jax.jit(type(law).log_prob)(law, np.where(finite, y, 1)))
    np.testing.assert_array_equal(is_possible[finite], law.support(y)[finite])


@jax.jit
def onto_the_support(x, shape):
    def of(law):
        transform = biject_to(law(shape).support)
        y, slope = jax.value_and_grad(transform)(x)
        in_shape = jax.grad(lambda shape: biject_to(law(shape).support)(x))(shape)
        error_of_jacobian = transform.log_abs_det_jacobian(x, y) - jnp.log(slope)
        return transform.inv(y) - x, error_of_jacobian, law(shape).log_prob(y), in_shape

    laws = (
        lambda shape: GEV(3, 2, shape),
        lambda shape: GPD(2, shape),
        lambda shape: LogPearson3(3, 0.2, shape),
    )
    return jnp.array([of(law) for law in laws]).T


@given(st.integers(-40, 40), st.integers(-1500, 1500))
def test_the_real_line_maps_one_to_one_into_the_support(tenths, thousandths):
    round_trip, jacobian, log_density, in_shape = onto_the_support(tenths / 10, thousandths / 1000)
    np.testing.assert_allclose([round_trip, jacobian], 0, atol=1e-8)
    assert np.isfinite([log_density, in_shape]).all()


def test_draws_follow_the_law_and_have_its_batch_shape():
    law = GEV(location=np.array([[0.0], [5.0]]), scale=2, shape=np.array([-0.3, 0.0, 0.3]))
    draws = law.sample(jax.random.key(0), (2000,))
    assert draws.shape == (2000, 2, 3)
    uniform = stats.genextreme.cdf(draws, -law.shape_, law.loc, 2)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(uniform.reshape(2000, 6).T) - np.eye(6)).max() < 0.1
    np.testing.assert_allclose(
        law.icdf(np.array([[0], [1]])), [[-np.inf, -np.inf, -20 / 3], [5 + 20 / 3, np.inf, np.inf]]
    )
    assert np.isnan(law.isf(1.5)).all()


def test_a_law_is_a_pytree_that_keeps_float32():
    shapes = jnp.array([-0.2, 0.2], jnp.float32)
    laws = jax.vmap(lambda shape: GPD(2.0, shape))(shapes)
    levels = jax.vmap(lambda law: law.isf(jnp.float32(0.01)))(laws)
    assert levels.dtype == jnp.float32
    np.testing.assert_allclose(levels, stats.genpareto.isf(0.01, shapes, 0, 2), rtol=1e-5)


def test_masked_gaps_leave_the_gradient_finite():
    y = np.array([101.0, np.nan, 104.0])

    def loglik(shape):
        return GEV(100, 2, shape).mask(~np.isnan(y)).log_prob(y).sum()

    value, slope = jax.jit(jax.value_and_grad(loglik))(0.3)
    assert value == pytest.approx(stats.genextreme.logpdf([101, 104], -0.3, 100, 2).sum())
    assert np.isfinite(slope)


def test_predictive_draws_in_a_plate_survive_non_centring():
    @numpyro.handlers.reparam(config={"y": LocScaleReparam(0)})
    def model():
        with numpyro.plate("years", 5):
            numpyro.sample("y", jx.numpyro.Gumbel(3, 2))

    def plain():
        with numpyro.plate("years", 5):
            numpyro.sample("y", GEV(3, 2, 0.0))

    centred, decentred = (
        Predictive(m, num_samples=400)(jax.random.key(0))["y"] for m in (plain, model)
    )
    assert centred.shape == (400, 5)
    for draws in centred, decentred:
        assert stats.kstest(draws.ravel(), stats.gumbel_r(3, 2).cdf).pvalue > 0.01


@pytest.mark.slow
def test_nuts_samples_a_latent_value_whose_endpoint_changes_sides():
    def model():
        numpyro.sample("y", GEV(3, 2, numpyro.sample("shape", Normal(0, 0.3))))

    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=4000, thinning=5, progress_bar=False)
    mcmc.run(jax.random.key(0))
    y, shape = (np.asarray(mcmc.get_samples()[name]) for name in ("y", "shape"))
    assert stats.kstest(stats.genextreme.cdf(y, -shape, 3, 2), "uniform").pvalue > 0.01
    assert stats.kstest(shape, stats.norm(0, 0.3).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "pair",
    [
        lambda shape: GEV(jnp.full(2, 3), 2, shape).to_event(1),
        lambda shape: GEV(3, 2, shape).expand([2]).to_event(),
    ],
)
def test_the_support_of_a_latent_event_moves_with_each_draw(pair):
    def model():
        law = pair(numpyro.sample("shape", Normal(0, 0.3)))
        with numpyro.plate("years", 3):
            numpyro.sample("y", law)

    # The unconstrained value of a GEV is its Gumbel variate.
    variates = np.array([[-1.0, 4.0]] * 3)
    setup = initialize_model(jax.random.key(0), model)
    for shape in (-0.4, 0.4):
        point = {"shape": jnp.array(shape), "y": variates}
        expected = stats.genextreme.ppf(stats.gumbel_r.cdf(variates), -shape, 3, 2)
        np.testing.assert_allclose(setup.postprocess_fn(point)["y"], expected)
        log_density = stats.gumbel_r.logpdf(variates).sum() + stats.norm.logpdf(shape, 0, 0.3)
        assert -setup.potential_fn(point) == pytest.approx(log_density)
    support = jax.jit(lambda law: law.support)(pair(-0.4))
    assert support(np.array([[0.0, 1.0], [0.0, 9.0]])).tolist() == [True, False]


@pytest.mark.slow
def test_an_automatic_guide_finds_a_latent_value_that_is_sampled_by_its_probability():
    def model():
        law = GEV(numpyro.sample("location", Normal(0, 3)), 2, 0.3)
        numpyro.deterministic("y", law.isf(numpyro.sample("y_tail", Uniform(0, 1))))

    guide = AutoNormal(model)
    svi = SVI(model, guide, numpyro.optim.Adam(0.01), Trace_ELBO(50))
    params = svi.run(jax.random.key(0), 1500, progress_bar=False).params
    draws = guide.sample_posterior(jax.random.key(1), params, sample_shape=(2000,))
    probabilities = stats.genextreme.cdf(draws["y"], -0.3, draws["location"], 2)
    assert stats.kstest(probabilities, "uniform").statistic < 0.06
    assert draws["location"].std() == pytest.approx(3, rel=0.1)


@pytest.mark.slow
def test_a_registered_density_alone_makes_a_whole_distribution(monkeypatch):
    def logpdf(y, mean, shape):
        return jax.scipy.stats.gamma.logpdf(y, shape, scale=mean / shape)

    monkeypatch.setitem(
        FAMILIES, "gamma", jx.Family(logpdf, {"mean": "log", "shape": "log"}, "gamma")
    )
    means = np.array([1e-3, 5e4])
    law = distribution("gamma", constraints.positive)(mean=means, shape=3)
    expected = stats.gamma(3, scale=means / 3)
    y = expected.ppf(PROBABILITIES)

    @jax.jit
    def answers(law):
        return law.cdf(y), law.icdf(PROBABILITIES), law.sample(jax.random.key(0), (200,))

    probabilities, quantiles, draws = answers(law)
    assert law.support is constraints.positive
    np.testing.assert_allclose(probabilities, PROBABILITIES + 0 * y, rtol=1e-4)
    np.testing.assert_allclose(quantiles, y, rtol=1e-4)
    assert stats.kstest(expected.cdf(draws).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GPD(0, 1, 0.1), "takes 'scale', 'shape', once each"),
        (lambda: GEV(0, 1, loc=2), "once each"),
        (lambda: GEV(0, -1, 0, validate_args=True), "invalid scale"),
        (lambda: distribution("gve"), "Did you mean 'gev'"),
        (lambda: distribution("gev", constraints.real), "has its own `support`"),
        (lambda: distribution(jx.Family(jnp.add, {"a": "log"}), (0, 1)), "NumPyro constraint"),
        (lambda: distribution(jx.Family(jnp.add, {"a": "log"}, working=True)), "not a density"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
