"""Structured generalized Pareto models: in distance, on a graph, and from a function."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx
from benchmarks import pareto_fields
from jaxtremes.errors import quietly
from jaxtremes.multivariate.mgp.structured import estimation, graphs
from jaxtremes.multivariate.mgp.structured.likelihoods import PairTerms, WholeRows, log_student_cdf
from jaxtremes.multivariate.structure.variogram import empirical_chi

PLACES = pareto_fields.scattered_places(8, np.random.default_rng(0))
DISTANCES = pareto_fields.distances(PLACES)
GAMMA = (DISTANCES / 30) ** 1.2
CORRELATION = np.exp(-((DISTANCES / 100) ** 1.2))
EXACT = {"quantile": 0.5, "censor": None, "margins": "pareto"}
# No value of the draws is above 160 unless their sum is high, so they are a whole tail from there.
PAIRWISE = {"quantile": 1 - 1 / 160, "censor": 0.95, "margins": "pareto"}
RING = np.array(sorted([(0, 7), *((site, site + 1) for site in range(7))]))
CHAIN = [(f"S{site}", f"S{site + 1}") for site in range(7)]


def draw(matrix, n=1000, df=None):
    return pareto_fields.draw_fields(matrix, n, np.random.default_rng(1), df)


FIELDS = draw(GAMMA)


def power_model(p):
    return jx.HuslerReiss((DISTANCES / p["range"]) ** p["smoothness"])


def assert_recovers(fit, truth):
    assert (np.abs(fit.params - truth) < 3.5 * fit.std_errors).all()
    assert (fit.std_errors < 0.3 * np.abs(truth)).all()


@pytest.fixture(scope="module")
def fit():
    return jx.fit_mgp(FIELDS, "brown_resnick", coordinates=PLACES, risk="sum", **EXACT)


@pytest.fixture(scope="module")
def rain_fit():
    rain, places = jx.datasets.simulate_storms(sites=8, years=4)
    table = rain.reset_index(drop=True)
    return jx.fit_mgp(table, "husler_reiss", graph="tree", coordinates=places)


def test_the_exact_fit_is_the_maximum_that_scipy_finds(fit):
    sums = FIELDS.sum(axis=1)
    logs = np.log(FIELDS[sums > sums.median()].to_numpy())

    def loglik(point):
        # The reference site is the last here, and the first in the package.
        gamma = (DISTANCES / point[0]) ** point[1]
        cov = (gamma[-1] + gamma[-1][:, None] - gamma)[:-1, :-1] / 2
        law = stats.multivariate_normal(-gamma[-1, :-1] / 2, cov)
        jacobian = -logs.sum(axis=1) - logs[:, -1] + np.log(sums.median() / 8)
        return np.sum(law.logpdf(logs[:, :-1] - logs[:, -1:]) + jacobian)

    best = optimize.minimize(lambda point: -loglik(point), [30, 1.2], method="Nelder-Mead")
    assert fit.params.to_numpy() == pytest.approx(best.x, rel=1e-4)
    assert fit.loglik == pytest.approx(-best.fun, abs=0.01)
    assert_recovers(fit, [30, 1.2])
    # For a true likelihood, the sandwich counts about as many parameters as there are.
    assert fit.aic / 2 + fit.loglik == pytest.approx(2, abs=0.5)
    assert (fit.intervals()["lower"] < [30, 1.2]).all()
    assert (fit.intervals()["upper"] > [30, 1.2]).all()
    assert fit.places.equals(PLACES)
    assert fit.edges is None


@pytest.mark.parametrize("model", [jx.HuslerReiss(GAMMA), jx.ExtremalT(CORRELATION, 2.5)])
def test_the_intensity_of_whole_rows_is_that_of_the_general_model(model):
    rows = FIELDS.to_numpy()[:5]
    ours = jax.jit(WholeRows.log_densities)(WholeRows(np.log(rows)), model)
    assert ours == pytest.approx(np.asarray(model.log_intensity(rows)), rel=1e-9)


def test_the_pairs_of_the_extremal_t_are_student():
    rho, df, ratios = CORRELATION[0, 1], 2.5, np.array([0.4, 3.0])
    law = stats.t(df + 1, rho, np.sqrt((1 - rho**2) / (df + 1)))
    latent = ratios ** (1 / df)
    terms = PairTerms(
        np.zeros(2, int), np.ones((2, 1), int), np.log(ratios)[:, None], np.array([[0], [1]], bool)
    )
    expected = [law.logcdf(latent[0]), law.logpdf(latent[1]) + np.log(latent[1] / df)]
    ours = jax.jit(PairTerms.log_densities)(terms, jx.ExtremalT(CORRELATION, df))
    assert ours == pytest.approx(expected, abs=1e-5)


student_cdf = jax.jit(log_student_cdf)


@given(st.floats(-30, 30), st.floats(1.1, 201))
def test_the_student_probability_is_that_of_scipy(t, df):
    ours = student_cdf(jnp.array(t / np.sqrt(df)), jnp.array(df))
    assert ours == pytest.approx(stats.t.logcdf(t, df), abs=1e-3)


def test_a_function_gives_the_named_fit_although_it_has_a_power_of_zero(fit, tmp_path):
    own = jx.fit_mgp(FIELDS, power_model, start={"range": 80, "smoothness": 0.7}, **EXACT)
    pd.testing.assert_series_equal(own.params, fit.params, rtol=1e-3)
    pd.testing.assert_series_equal(own.std_errors, fit.std_errors, rtol=1e-2)
    with pytest.raises(jx.InputError, match="holds no code"):
        jx.save(own, tmp_path / "own")


@pytest.mark.slow
def test_optax_finds_the_same_maximum_and_redundant_parameters_have_no_error(fit, monkeypatch):
    monkeypatch.setattr(estimation, "_MOST_FOR_NEWTON", 0)

    def model(p):
        return jx.HuslerReiss(jnp.exp(p[0].sum()) * (DISTANCES / 30) ** p[1])

    with pytest.warns(jx.FitWarning, match="flat"):
        own = jx.fit_mgp(FIELDS, model, start=(np.zeros(2), 1.0), **EXACT)
    assert own.loglik == pytest.approx(fit.loglik, abs=0.01)
    assert own.std_errors.isna().to_dict() == {"p0[0]": True, "p0[1]": True, "p1": False}
    assert own.std_errors["p1"] == pytest.approx(fit.std_errors["smoothness"], rel=0.01)


@pytest.mark.slow
def test_a_search_that_ends_at_the_edge_of_validity_is_no_fit():
    # With so long a range, only a power above 2 would make γ small enough.
    def model(smoothness):
        return jx.HuslerReiss(100 * (DISTANCES / 150) ** smoothness)

    with pytest.raises(jx.FitError, match="valid variogram"):
        jx.fit_mgp(FIELDS, model, start=1.0, **PAIRWISE)


@pytest.mark.slow
def test_anisotropy_and_a_nugget_are_recovered_from_some_of_the_pairs(monkeypatch):
    monkeypatch.setattr(estimation, "_MOST_PAIRS", 1)
    gamma = (pareto_fields.distances(PLACES, 2, 30) / 30) ** 1.2 + 0.5 * (1 - np.eye(8))
    options = PAIRWISE | {"anisotropy": True, "nugget": True}
    fit = jx.fit_mgp(draw(gamma, 8000), "brown_resnick", coordinates=PLACES, **options)
    assert_recovers(fit, [30, 1.2, 2, 30, 0.5])


@pytest.mark.slow
def test_the_extremal_t_is_recovered_and_its_draws_have_its_chi():
    fields = draw(CORRELATION, 2000, df=3)
    fit = jx.fit_mgp(fields, "extremal_t", coordinates=PLACES, **PAIRWISE)
    assert_recovers(fit, [100, 1.2, 3])
    drawn = fit.sample(20_000, {"S0": 500})
    assert (drawn > 500).mean().to_numpy() == pytest.approx(fit.pair_chi()["S0"], abs=0.015)
    with pytest.raises(jx.InputError, match="Exact zeros"):
        jx.fit_mgp(fields, "extremal_t", coordinates=PLACES, **EXACT)


def test_repeating_every_storm_does_not_shrink_the_errors(fit):
    repeated = FIELDS.loc[FIELDS.index.repeat(3)].reset_index(drop=True)
    with pytest.warns(jx.CheckWarning):
        again = jx.fit_mgp(repeated, "brown_resnick", coordinates=PLACES, **EXACT)
    assert again.std_errors.to_numpy() == pytest.approx(fit.std_errors, rel=0.2)


@pytest.mark.slow
def test_a_graph_with_a_cycle_is_learned_and_its_other_pairs_are_independent():
    gamma = pareto_fields.resistances(RING, np.linspace(1, 2, 8))
    fields = draw(gamma)
    given = pd.DataFrame(PLACES.index.to_numpy()[RING], columns=["from", "to"])
    fit = jx.fit_mgp(fields, "husler_reiss", graph=given[::-1], **EXACT)
    assert fit.edges.equals(given)
    assert_recovers(fit, gamma[*RING.T])
    centring = np.eye(8) - 1 / 8
    precision = np.linalg.pinv(-centring @ fit.dependence.gamma @ centring / 2, rcond=1e-10)
    assert np.argwhere(np.triu(np.abs(precision) > 1e-8, k=1)).tolist() == RING.tolist()
    learned = {*map(tuple, graphs.sparse_graph(np.log(fields.to_numpy()), np.log(160)))}
    assert learned >= {*map(tuple, RING)}
    assert len(learned) <= 12


@given(st.integers(3, 12), st.integers(0, 1000))
def test_a_tree_and_its_weights_are_found_from_its_variogram(size, seed):
    rng = np.random.default_rng(seed)
    edges = np.array(sorted((rng.integers(site), site) for site in range(1, size)))
    weights = rng.uniform(0.2, 5, size - 1)
    variogram = pareto_fields.resistances(edges, weights)
    assert graphs.spanning_tree(variogram).tolist() == edges.tolist()
    every_pair = np.transpose(np.triu_indices(size, k=1))
    found = graphs.match_variogram(every_pair, variogram).weights
    assert found[np.abs(found) > 1e-4] == pytest.approx(weights, rel=1e-4)


@pytest.mark.slow
def test_probabilities_are_the_shares_of_independent_draws(fit):
    fields = draw(np.asarray(fit.dependence.gamma), 400_000)
    pair = {"S0": 400, "S3": 500}
    shares = [
        (fields[list(pair)] > pd.Series(pair)).all(axis=1).mean(),
        (fields > 400).all(axis=1).mean(),
        ((fields > 400).sum(axis=1) >= 3).mean(),
        ((fields["S0"] > 400) & (fields.iloc[:, 1:] <= 400).all(axis=1)).mean(),
    ]
    logs = [
        fit.log_probability(pair),
        fit.log_probability(400),
        fit.log_probability(400, at_least=3),
        fit.log_probability({"S0": 400}, dict.fromkeys(FIELDS.columns[1:], 400)),
    ]
    assert logs == pytest.approx(np.log(shares), abs=0.1)
    estimate, lower, upper = fit.probability(400, size=30)
    assert estimate / 1.3 < lower < estimate < upper < estimate * 1.3


@pytest.mark.slow
def test_a_fit_to_a_record_answers_and_is_saved_and_drawn(rain_fit, tmp_path):
    levels = {name: rain_fit.observed[:, j].max() for j, name in enumerate(["G1", "G2"])}
    interval = rain_fit.probability(levels, size=10)
    assert 0 < interval["lower"] < interval["upper"] < 0.01
    jx.save(rain_fit, tmp_path / "fit")
    loaded = jx.load(tmp_path / "fit")
    pd.testing.assert_series_equal(loaded.probability(levels, size=10), interval)
    assert loaded.summary() == rain_fit.summary()
    with pytest.raises(jx.InputError, match=r"above its 0\.95 quantile"):
        rain_fit.log_probability({"G1": 1, "G2": 1})
    (refit,) = rain_fit.refit([rain_fit.data], np.random.default_rng(0))
    assert refit.params.to_numpy() == pytest.approx(rain_fit.params, rel=1e-3)

    (segments,) = [x.get_segments() for x in jx.plot.graph(loaded).axes[0].collections[:1]]
    assert segments[0] == pytest.approx(rain_fit.places.loc[rain_fit.edges.iloc[0]].to_numpy())
    observed, fitted = jx.plot.chi_distance(loaded).axes[0].collections
    assert len(observed.get_offsets()) == len(fitted.get_offsets()) == 28


def test_the_fitted_curve_of_chi_is_the_formula(fit):
    distance, chi = jx.plot.chi_distance(fit).axes[0].lines[0].get_data()
    gamma = (distance / fit.params["range"]) ** fit.params["smoothness"]
    assert np.asarray(chi) == pytest.approx(2 * stats.norm.sf(np.sqrt(gamma) / 2))
    with pytest.raises(jx.InputError, match="with a `graph`"):
        jx.plot.graph(fit)


@pytest.mark.parametrize("share_missing", [0, 0.3])
def test_the_empirical_summaries_are_those_of_each_pairs_own_rows(share_missing):
    table = jx.datasets.copula("logistic", 0.5, 4).sample(1000)
    table = table.mask(np.random.default_rng(0).random(table.shape) < share_missing).dropna(
        how="all"
    )
    ranked = -np.log1p(-table.rank() / (table.count() + 1))
    above = ranked > np.log(10) + 1e-9
    differences = ranked["Y1"] - ranked["Y3"]
    expected = np.mean([differences[above[name]].var() for name in table])
    assert jx.extremal_variogram(table, 0.9).loc["Y1", "Y3"] == pytest.approx(expected)
    pair = above.loc[differences.notna(), ["Y1", "Y3"]]
    chi = pair.all(axis=1).sum() / pair.sum().mean()
    assert empirical_chi(table.to_numpy(), 0.9)[0, 2] == pytest.approx(chi)


@pytest.mark.slow
def test_a_sparse_graph_describes_the_danube(shared):
    floods = pd.read_csv(shared / "danube" / "events.csv").drop(columns="year")
    fit = jx.fit_mgp(floods, "husler_reiss", 0.9, graph="sparse")
    errors = (fit.pair_chi() - empirical_chi(floods.to_numpy(float), 0.9)).to_numpy()
    assert np.sqrt(np.mean(errors[np.triu_indices(31, k=1)] ** 2)) < 0.07
    assert 30 < len(fit.edges) < 100
    # Without coordinates, the sites of an edge are laid out about one unit apart.
    segments = jx.plot.graph(fit).axes[0].collections[0].get_segments()
    assert np.median(np.linalg.norm(np.diff(segments, axis=1), axis=2)) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_margins_matched_to_fit_tail_cost_the_dependence_no_row(shared):
    floods = pd.read_csv(shared / "danube" / "events.csv")[["year", "X1", "X4", "X12", "X23"]]
    dated = jx.fit_mgp(floods, "husler_reiss", graph="tree")
    undated = jx.fit_mgp(floods.drop(columns="year"), "husler_reiss", graph="tree")
    assert (dated.margins.matched, undated.margins.matched) == (True, False)
    assert dated.exceedances == undated.exceedances
    np.testing.assert_allclose(dated.params, undated.params)
    (refit,) = dated.refit([dated.data.resample(np.arange(len(floods)))], np.random.default_rng(0))
    assert refit.exceedances == dated.exceedances


DEGREES = pd.DataFrame(PLACES.to_numpy() / 50 + [10, 48], PLACES.index, ["x", "y"])


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("brown_resnick", {}, "needs `coordinates`"),
        ("brown_resnick", {"coordinates": PLACES[1:]}, "no row for the site 'S0'"),
        ("brown_resnick", {"coordinates": PLACES // 1000}, "same coordinates"),
        ("brown_resnick", {"coordinates": DEGREES}, "look like degrees"),
        ("brown_resnick", {"coordinates": PLACES[["x_km"]], "anisotropy": True}, "two coordinates"),
        ("brown_resnick", {"coordinates": PLACES, "risk": "sum", "censor": 0.2}, "censor=None"),
        ("brown_resnick", {"coordinates": PLACES, "columns": ["S0", "S1"]}, "too few pairs"),
        ("logistic", {"coordinates": PLACES}, "brown_resnick"),
        ("logistic", {"risk": "sum"}, "needs `coordinates`, a `graph`"),
        ("logistic", {"start": 1}, "only for a `model` that is a function"),
        ("husler_reiss", {"graph": CHAIN[:-1]}, "not connected.*'S7'"),
        ("husler_reiss", {"graph": [*CHAIN, ("S0", "Ouse")]}, "names 'Ouse'"),
        ("husler_reiss", {"graph": [*CHAIN, ("S0", "S0")]}, "to itself"),
        ("husler_reiss", {"graph": ["S0", "S1"]}, "pairs of names"),
        ("husler_reiss", {"graph": "dense"}, "sparse"),
        ("husler_reiss", {"graph": "tree", "nugget": True}, "`nugget` is only for"),
        (power_model, {}, "needs `start`"),
        (power_model, {"start": {"range": 9, "smoothness": 3}}, "no valid variogram"),
        (jax.jit(power_model), {"start": {"range": 9, "smoothness": 3}}, "no valid variogram"),
        (lambda p: p * GAMMA, {"start": 1}, "must return a `HuslerReiss`"),
        (lambda p: jx.HuslerReiss(p * GAMMA[1:, 1:]), {"start": 1}, "for 7 sites"),
        (lambda p: jx.HuslerReiss(np.exp(p) * GAMMA), {"start": 1}, "cannot trace"),
        (lambda p: jx.HuslerReiss(p.mean()), {"start": np.ones(2001)}, "2,000 parameters"),
    ],
)
def test_bad_input_is_named(model, options, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.fit_mgp(FIELDS, model, **EXACT | options)


def test_copies_and_too_many_sites_are_refused():
    with pytest.raises(jx.InputError, match="'S0', 'copy' are copies"), quietly():
        jx.fit_mgp(FIELDS.assign(copy=FIELDS["S0"]), "husler_reiss", graph="tree", **EXACT)
    with pytest.raises(jx.InputError, match="500 sites, not 501"):
        jx.fit_mgp(draw(1 - np.eye(501), 50), "husler_reiss", graph="tree", **EXACT)
