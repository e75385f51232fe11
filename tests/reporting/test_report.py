import hashlib
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from benchmarks.record_laws import RECORD_LAWS
from jaxtremes.cli import main
from jaxtremes.reporting.numbers import with_intervals
from jaxtremes.reporting.record import Axis, gaps_in

pytestmark = pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning")

PEAKS = pd.DataFrame(
    {"year": range(1970, 2020), "peak": np.random.default_rng(3).gumbel(400, 120, 50).round()}
)


def row(text, label):
    """The numbers in a table's row."""
    cells = re.search(rf"^{re.escape(label)}\|(.*)", text, re.M)[1].replace("−", "-")
    return [float(x.replace(",", "")) for x in re.findall(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?", cells)]


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["report", *map(str, arguments)])
    return stop.value.code


def test_the_command_reports_a_gauge_and_says_how_to_repeat_it(river, sections, tmp_path):
    river.to_csv(file := tmp_path / "my river.csv", index=False)
    page = tmp_path / "page.html"
    assert command(file, "-r", "flow", "-o", page, "--seed", 7) == 0
    found, fit = sections(page), jx.fit_tail(river, "flow", seed=7)
    assert next(iter(found)) == "design-values"
    expected = fit.return_level(100, seed=7).iloc[0]
    assert row(found["design-values"], "100 years") == pytest.approx([*expected, 1, 39], abs=0.5)
    assert f"the {fit.events_model.nobs} events" in found["record"]
    assert "2 gaps" in found["record"]
    assert str(river["date"][river["flow"].idxmax()].date()) in found["record"]
    assert "365 of" in found["warnings"]
    assert "Hosking, J. R. M. (1990)" in found["sources"]
    assert hashlib.sha256(file.read_bytes()).hexdigest() in found["repeat"]
    assert f"jaxtremes {jx.__version__}" in found["repeat"]
    assert page.stat().st_size < 2e6

    month = re.search(r"begin in (\w+)", found["sensitivity"])[1]
    alone = jx.fit_lmoments(river, "flow", start_month=pd.Timestamp(f"1 {month} 2000").month)
    level = alone.return_level(100, definition="recurrence")["estimate"].item()
    assert row(found["sensitivity"], "GEV of annual maxima, by L-moments")[6] == round(level)

    first, line = page.read_bytes(), re.search(r"jaxtremes report (.*)", found["repeat"])[1]
    assert command(*shlex.split(line)) == 0
    assert page.read_bytes() == first


def test_a_result_remembers_its_call_and_its_warnings(sections, tmp_path):
    rising = PEAKS.assign(peak=PEAKS["peak"].mask(PEAKS.index == 4) + 10 * PEAKS.index)
    with warnings.catch_warnings(action="ignore"):
        fit = jx.fit_maxima(rising, "peak", shape=0)
    jx.report(fit, page := tmp_path / "page.html", data=rising, periods=25, level=0.9)
    found = sections(page)
    assert "2 warnings" in found["design-values"]
    assert "90% interval" in found["design-values"]
    assert "trend" in found["warnings"]
    assert "fit = jx.fit_maxima(data, response='peak', shape=0)" in found["repeat"]
    assert "1 gap." in found["record"]

    jx.save(fit, tmp_path / "fit.jxm", rows=False)
    jx.report(jx.load(tmp_path / "fit.jxm"), page)
    found = sections(page)
    assert "trend" in found["warnings"]
    assert "loaded from a file" in found["warnings"]
    assert "holds no rows" in found["record"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda x: jx.fit_pot(x, "flow", 70, decluster="5D"),
        lambda x: jx.fit_pot(x, "flow", quantile=0.98).posterior(size=2000),
        lambda x: jx.fit_maxima(x, "flow", location="year"),
        lambda x: jx.fit_lmoments(x, "flow", "gumbel", tail="lower"),
        lambda x: jx.fit_tail(x.set_index("date"), "flow", tail="lower"),
    ],
    ids=["peaks", "posterior", "trend", "minima", "lower"],
)
@pytest.mark.parametrize("dated", [True, False])
def test_any_tail_has_a_report(make, dated, river, sections, tmp_path):
    jx.report(fit := make(river), tmp_path / "page.html", data=river if dated else None)
    found = sections(tmp_path / "page.html")
    level = fit.return_level(50)["estimate"].item()
    assert row(found["design-values"], "50 years")[0] == pytest.approx(level, rel=0.02, abs=0.02)
    assert "by L-moments|" in found["sensitivity"]


@pytest.mark.slow
def test_a_joint_report(sections, tmp_path):
    flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(2000)
    fit, event = jx.fit_conditional(flows), jx.Event({"Aire": 5}, {"Ouse": 1})
    jx.report(fit, tmp_path / "page.html", event=event)
    found = sections(tmp_path / "page.html")
    expected = np.exp(fit.log_probability(event.above, event.below))
    asked = row(found["design-values"], "Aire above 5, Ouse at or below 1")
    assert asked[0] == pytest.approx(expected, rel=0.01)
    assert row(found["design-values"], "Any one")[0] > row(found["design-values"], "All 2")[0]
    assert "Heffernan, J. E." in found["sources"]


@pytest.mark.slow
def test_reports_on_sites_stations_and_durations(sections, tmp_path):
    long = pd.concat(
        PEAKS.assign(site=name, peak=np.roll(PEAKS["peak"], 7 * k) * (1 + k))
        for k, name in enumerate(["A", "B", "<i>C"])
    )
    long.to_csv(file := tmp_path / "sites.csv", index=False)
    page = tmp_path / "page.html"
    assert command(file, "-r", "peak", "--site", "site", "-o", page) == 0
    level = jx.fit_sites(long, "peak").return_level(10)["estimate"]["<i>C"].item()
    assert row(sections(page)["design-values"], "<i>C")[0] == pytest.approx(level, rel=0.01)

    jx.report(fits := jx.fit_lmoments(long, "peak", by="site"), page)
    level = fits["B"].return_level(10)["estimate"].item()
    assert row(sections(page)["design-values"], "B")[0] == pytest.approx(level, rel=0.01)

    jx.report(curves := jx.fit_durations({f"{d}h": PEAKS["peak"] / d**0.7 for d in (1, 6)}), page)
    level = curves.at("6h").return_level(2)["estimate"].item()
    assert row(sections(page)["design-values"], "6h")[0] == pytest.approx(level, rel=0.01)


def test_independent_rows_have_their_largest_marked_and_only_used_methods(sections, tmp_path):
    table = {"y": np.random.default_rng(0).exponential(size=300)}
    jx.report(fit := jx.fit_tail(table, "y", per_year=5), tmp_path / "page.html")
    found = sections(tmp_path / "page.html")
    assert f"the {fit.thresholds['exceedances'].iloc[-1]} values beyond" in found["record"]
    assert "no L-moment fit" in found["sensitivity"]
    assert "Hosking" not in found["sources"]


@pytest.mark.parametrize("name", ["slow river", "flashy river"])
def test_the_events_that_are_plotted_are_exponential_where_the_model_holds(name):
    fits = [jx.fit_tail(RECORD_LAWS[name].record(40, seed), "y") for seed in range(10)]
    samples, kinds = zip(*(fit.level_source().level_residuals() for fit in fits), strict=True)
    assert set(kinds) == {"events"}
    # Any one record may fail a test of fit, so the ten are judged together.
    assert np.median([stats.kstest(each, "expon").pvalue for each in samples]) > 0.2
    assert [each.mean() for each in samples] == pytest.approx(np.ones(10), abs=0.5)


def test_bad_requests_are_named(tmp_path, capsys):
    fit, page = jx.fit_maxima(PEAKS, "peak"), tmp_path / "page.html"
    PEAKS.to_csv(file := tmp_path / "peaks.csv", index=False)
    for arguments, options, message in [
        ((PEAKS, page), {}, "not DataFrame"),
        ((fit, file), {"file": file}, "overwrite the data"),
        ((fit, page), {"data": PEAKS * 2}, "not those that were fitted"),
        ((fit, page), {"file": tmp_path / "absent.csv"}, "Cannot read"),
        ((fit, page), {"event": jx.Event(1)}, "takes no `event`"),
        ((fit, page), {"new": {"year": 2020}}, "no covariates"),
        ((fit, page), {"periods": -1}, "periods"),
        ((fit, tmp_path / "absent" / "page.html"), {}, "Cannot write"),
    ]:
        with pytest.raises(jx.InputError, match=message):
            jx.report(*arguments, **options)
    assert command(file, "-r", "peak", "-o", file) == 2
    assert command(file, "-r", "peak", "-o", page, "--law", "gev", "--threshold", 9) == 2
    assert "--law excludes --threshold" in capsys.readouterr().err
    assert not page.exists()


@given(st.floats(1e-12, 1e12), st.floats(1e-4, 1), st.sampled_from([-1, 1]))
def test_rounding_loses_little_of_an_interval_in_any_units(size, share, sign):
    exact = sign * size + size * share * np.array([0, -0.5, 0.5])
    (text,) = with_intervals(pd.DataFrame([exact], columns=["estimate", "lower", "upper"]))
    assert row(f"x|{text}", "x") == pytest.approx(exact, abs=0.06 * size * share)


def test_gaps_are_missing_values_and_long_absences_in_any_order():
    places, values = np.array([0.0, 1, 2, 3, 6, 7, 20, 21]), np.ones(8)
    values[[2, 7]] = np.nan
    for order in (slice(None), slice(None, None, -1)):
        found = gaps_in(Axis(places[order], "", 1), values[order])
        assert found.tolist() == [[1, 3], [7, 20], [20, 21]]
