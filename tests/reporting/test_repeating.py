"""The code that a report prints is run as it stands, and must give the same report."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.cli import main
from jaxtremes.reporting import joint, networks
from jaxtremes.reporting.document import _KINDS
from jaxtremes.reporting.literals import csv_reader, flattened, literal

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning"),
    pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning"),
]

RNG = np.random.default_rng(3)
PEAKS = pd.DataFrame({"year": range(1970, 2020), "peak": RNG.gumbel(400, 120, 50).round()})
HISTORY = pd.DataFrame({"start": [1947, 1900], "end": [1947, 1969], "lower": [1100, None]})
HISTORY["upper"] = [1300, 1000]
SITES = pd.concat(
    PEAKS.assign(site=name, peak=np.roll(PEAKS["peak"], 7 * k) * (1 + k))
    for k, name in enumerate(["007", "NA", "C"])
)
DURATIONS = {f"{hours}h": PEAKS["peak"] / hours**0.7 for hours in (1, 6)}
DAYS = pd.DataFrame({"y": RNG.exponential(size=3000)}, pd.date_range("2000", periods=3000))


def flows():
    return jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(2000)


def storms():
    return jx.datasets.simulate_storms(sites=11, years=6)


def with_data(verb, data, *arguments, **keywords):
    return verb(data, *arguments, **keywords), {"data": data}


def with_file(verb, data, *arguments, **keywords):
    data.to_csv("record.csv", index=False)
    return verb(pd.read_csv("record.csv"), *arguments, **keywords), {"file": "record.csv"}


def structured():
    rain, places = storms()
    return with_data(jx.fit_mgp, rain, "husler_reiss", graph="tree", coordinates=places)


def attributed():
    fit, climates = jx.fit_maxima(PEAKS, "peak", "year"), [{"year": 2019}, {"year": 1970}]
    changes = fit.attribute(600, *climates)
    synthesis = jx.synthesise({"Gauge": changes}, {"A": changes, "B": 1.1 * changes})
    study = {"event": 600, "factual": climates[0], "counterfactual": climates[1]}
    return fit, {"attribution": study | {"synthesis": synthesis}}


# Each case's name begins with the class of its result. It takes pytest's `request`, for fixtures,
# and returns a fit and its report's keywords.
CASES = {
    "TailResult history": lambda _: with_file(jx.fit_maxima, PEAKS, "peak", history=HISTORY),
    "TailResult climate": lambda _: (
        jx.fit_maxima(PEAKS, "peak", "year"),
        {"new": PEAKS[["year"]][-2:]},
    ),
    "TailResult days": lambda _: with_data(jx.fit_tail, DAYS, "y"),
    "TailResult alone": lambda _: (jx.fit_tail(DAYS, "y"), {"notes": 'It\'s\n\n"late"', "life": 2}),
    "TailResult attribution": lambda _: attributed(),
    "ContourFit": lambda _: with_data(
        jx.fit_contour, jx.datasets.simulate_sea(4)[::3], ["hs", "tz"]
    ),
    "SitesFit": lambda _: with_data(jx.fit_sites, SITES, "peak"),
    "StationFits": lambda _: (jx.fit_lmoments(SITES, "peak", by="site"), {}),
    "DurationsFit": lambda _: (jx.fit_durations(DURATIONS), {}),
    "JointResult": lambda _: with_file(jx.fit_hidden_regular_variation, flows(), per_year=100),
    "StructuredFit": lambda _: structured(),
    "SpatialFit": lambda request: (request.getfixturevalue("saved_spatial"), {}),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder, and reports that skip what costs time and holds no numbers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(joint, "_SAMPLES", 2)
    monkeypatch.setattr(networks, "_SAMPLES", 2)
    monkeypatch.setattr(networks, "_MOST_ASKED", 4)
    monkeypatch.setattr("jaxtremes.pages.blocks.separate_tick_labels", lambda figure: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def printed_code(page):
    section = page.read_text("utf-8").split('<section id="repeat">')[1]
    return html.unescape(re.search(r"<pre><code>(.*?)</code>", section, re.S)[1])


def tables(page):
    return re.findall(r"<table>.*?</table>", page.read_text("utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_printed_code_gives_the_same_numbers(case, request):
    fit, keywords = CASES[case](request)
    jx.report(fit, page := Path("page.html"), **{"periods": 5, "seed": 4} | keywords)
    first, code = tables(page), printed_code(page)
    page.unlink()
    exec(code, {})  # noqa: S102
    assert len(first) >= 3
    assert tables(page) == first
    # Only a fit whose data the report never saw may be loaded in place of being made again.
    assert ("jx.load" in code) == (case in ("TailResult alone", "SpatialFit"))


def test_every_kind_of_report_has_a_case():
    assert {kind.__name__ for kind in _KINDS} == {case.split()[0] for case in CASES}


@pytest.mark.slow
def test_the_printed_command_takes_the_options_of_the_fit():
    PEAKS.to_csv("peaks.csv", index=False)
    HISTORY.to_csv("old floods.csv", index=False)
    words = shlex.split("report peaks.csv -r peak --maxima --history 'old floods.csv' --life 20")
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--shape", "0", "--censor-below", "300", "--author", "The team"])
    first = (page := Path("report.html")).read_text("utf-8")
    fit = jx.fit_maxima(PEAKS, "peak", shape=0, history=HISTORY, censor_below=300)
    assert f"<td>{fit.return_level(100)['estimate'].item():,.0f}</td>" in tables(page)[0]
    assert "Chance in 20 years" in first
    code = printed_code(page)
    page.unlink()
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(code)[1:])
    assert page.read_text("utf-8") == first


@pytest.mark.slow
def test_a_function_that_the_page_cannot_hold_is_named(sections):
    jx.report(jx.fit_maxima(PEAKS, "peak", shape_prior=lambda xi: -(xi**2)), "page.html")
    assert "First define 'shape_prior'" in sections(Path("page.html"))["repeat"]
    assert [path.name for path in Path().iterdir()] == ["page.html"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["page.data.csv", "page.fit.jxm"])
def test_a_report_replaces_only_the_files_that_it_wrote(name, sections):
    def write(years):
        data = PEAKS[:years].assign(**{f"other{k}": 0.5 for k in range(20)})
        keywords = {"data": data} if name.endswith("csv") else {}
        fit = jx.fit_lmoments(data, "peak")
        jx.report(fit, "page.html", periods=5, **keywords)

    mine, second = Path(name), Path(name).with_stem(f"{Path(name).stem}-2")
    mine.write_text("mine")
    write(50)
    assert f"{second}, whose SHA-256 is" in sections(Path("page.html"))["repeat"]
    first = second.read_bytes()
    write(49)
    assert second.read_bytes() != first
    assert mine.read_text() == "mine"
    assert len(list(Path().iterdir())) == 3


def test_a_table_comes_back_with_its_types_and_its_index():
    table = pd.DataFrame(
        {
            "site": ["007", "NA", None],
            "kind": pd.Categorical([3, 1, 3]),
            "count": pd.array([1, None, 2], "Int64"),
            "it's": [0.1 + 0.2, np.inf, np.nan],
            "flag": [True, False, True],
        },
        pd.date_range("2020-03-01", periods=3, freq="30D", tz="Europe/Paris", name="site"),
    )
    flattened(table).to_csv("table.csv", index=False)
    for source in literal(table), csv_reader(table, "table.csv"):
        again = eval(source, {"pd": pd, "np": np})  # noqa: S307
        pd.testing.assert_frame_equal(again, table, check_exact=True, check_freq=False)


TEXT = st.text("a '\"\\\n{é", max_size=150)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(TEXT, inner),
        max_leaves=12,
    )
)
def test_any_plain_value_comes_back_from_its_source(value):
    assert eval(literal(value), {"np": np}) == value  # noqa: S307
