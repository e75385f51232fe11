"""What a report needs before it can be signed: its history, its climate and its wording."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxtremes as jx
from jaxtremes.cli import main
from jaxtremes.pages.ticks import labels_collide, separate_tick_labels
from jaxtremes.reporting import tail
from jaxtremes.reporting.goodness import _without_refits
from tests.reporting.test_report import PEAKS, row

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning"),
    pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning"),
]

HISTORY = pd.DataFrame(
    {"start": [1990, 1900], "end": [1990, 1969], "lower": [1100, None], "upper": [1300, 1000]}
)


@pytest.fixture
def report_on(sections, tmp_path):
    def report_on(fit, **options):
        jx.report(fit, tmp_path / "page.html", **options)
        return sections(tmp_path / "page.html") | {"page": (tmp_path / "page.html").read_text()}

    return report_on


def test_the_head_the_chances_and_the_appendix(report_on):
    table = PEAKS.rename(columns={"peak": "level"}).drop(20)
    table.loc[[3, 4], "level"] = np.nan
    fit = jx.fit_lmoments(table, "level")
    found = report_on(fit, periods=[100, 10_000], life=50, project="<i>Weir", author="The team")
    assert "<h1>Return levels</h1>" in found["page"]
    assert "&lt;i&gt;Weir" in found["page"]
    assert "Checked by" in found["page"]
    assert row(found["design-values"], "10,000 years")[3:] == [0.01, 0.5]
    assert "the 10,000-year level lies far beyond the record" in found["design-values"]
    tests = fit.goodness_of_fit(499).iloc[0]
    assert row(found["checks"], "Anderson–Darling") == pytest.approx(tests.tolist(), abs=6e-3)
    assert row(found["data"], "Fitted") == [47]
    assert "1973|1974|2|No value" in found["data"]
    assert "after 1989|before 1991|0|Not in the table" in found["data"]
    assert f"1970|{table['level'][0]:.0f}|" in found["data"]
    with pytest.raises(jx.InputError, match="life"):
        report_on(fit, life=0)


@pytest.mark.slow
def test_history_and_censoring_are_shown_and_shared(report_on, tmp_path):
    fit = jx.fit_maxima(PEAKS.drop(20), "peak", history=HISTORY, censor_below=300)
    found = report_on(fit, periods=100)
    assert "gap" not in found["record"]
    assert "1900–1969|70|≤ 1,000" in found["record"]
    assert "1990|1|1,100 to 1,300" in found["record"]
    assert found["record"].count("|< 300") == (PEAKS.drop(20)["peak"] < 300).sum() > 0
    assert "Not gauged, but in the history" in found["data"]
    assert "perception threshold" in found["method"]
    assert "log(scale)|Intercept" in found["model"]
    assert "by L-moments, without the history or censoring|" in found["sensitivity"]
    label = "GEV of annual maxima, by likelihood, with the same history and censoring"
    ours = row(found["sensitivity"], "This report")[0]
    assert row(found["sensitivity"], label)[0] == ours

    jx.save(fit, tmp_path / "fit.jxm")
    found = report_on(jx.load(tmp_path / "fit.jxm"), periods=100)
    assert "Not dated|70|≤ 1,000" in found["record"]
    assert row(found["sensitivity"], label)[0] == ours


@pytest.mark.slow
def test_the_headline_the_plot_and_the_comparison_share_a_climate(report_on, monkeypatch):
    rising = PEAKS.assign(peak=PEAKS["peak"] + 10 * PEAKS.index)
    fit, plotted = jx.fit_maxima(rising, "peak", location="year"), []
    monkeypatch.setattr(tail, "_draw_levels", lambda fit, data, band, ax: plotted.append(data))
    found = report_on(fit, periods=10, new={"year": [2019, 1970]})
    location, scale, shape = fit.predict({"year": 2019}).iloc[0]
    law = stats.genextreme(-shape, location, scale)
    assert "one climate: year = 2019" in found["design-values"]
    for section, label in [
        ("design-values", "10 years"),
        ("sensitivity", "This report"),
        ("sensitivity", "GEV of annual maxima, by likelihood"),
    ]:
        assert row(found[section], label)[0] == pytest.approx(law.isf(0.1), rel=0.01)
    curve, points = (plotted[0].query(f"kind == '{kind}'") for kind in ("fit", "data"))
    assert curve["estimate"].to_numpy() == pytest.approx(law.isf(1 / curve["period"]), rel=0.01)
    moved = rising["peak"] + location - fit.predict()["location"].to_numpy()
    assert np.sort(points["observed"]) == pytest.approx(np.sort(moved), rel=1e-3)


def test_the_test_without_refits_is_that_of_a_known_law():
    residuals = np.random.default_rng(1).exponential(1.2, 80)
    expected = stats.cramervonmises(residuals, "expon")
    found = _without_refits(residuals, seed=0).loc["cramer_von_mises"]
    assert found["statistic"] == pytest.approx(expected.statistic)
    assert found["p_value"] == pytest.approx(expected.pvalue, abs=0.05)


def test_labels_that_collide_are_thinned():
    ax = Figure((2.5, 2)).subplots()
    ax.set_xticks(range(100_000, 900_001, 100_000))
    ax.figure.draw_without_rendering()
    assert labels_collide(ax.xaxis)
    separate_tick_labels(ax.figure)
    ax.figure.draw_without_rendering()
    assert not labels_collide(ax.xaxis)
    assert len(ax.get_xticklabels()) >= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--maxima --law gev", "A report is on one fit"),
        ("--trend", "--site is needed for --trend"),
        ("--window 3", "A second --response is needed for --window"),
        ("--site year --censor-below 3", "--site excludes --censor-below"),
        ("-r year --maxima", "A joint report excludes --maxima"),
    ],
)
def test_options_that_would_be_ignored_are_refused(options, message, tmp_path, capsys):
    PEAKS.to_csv(file := tmp_path / "peaks.csv", index=False)
    with pytest.raises(SystemExit, match="2"):
        main(["report", str(file), "-r", "peak", "-o", str(tmp_path / "x.html"), *options.split()])
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_peaks_are_compared_in_the_stated_climate(report_on):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=3000)
    table = {"x": x, "y": 1 + rng.exponential(np.exp(x))}
    fit = jx.fit_pot(table, "y", 3, scale="x", rate="x", per_year=100)
    found = report_on(fit, periods=10, new={"x": 0.1})
    label = next(line for line in found["sensitivity"].splitlines() if line.startswith("GPD"))
    true_level = 1 + np.exp(0.1) * np.log(1000)
    _, lower, upper = row(found["sensitivity"], label.split("|")[0])
    assert lower < true_level < upper < fit.return_level(10)["estimate"].item()
