"""`jaxtremes spatial`, and the structured models of `jaxtremes joint`."""

import io

import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.multivariate.spatial import event_sets
from jaxtremes.reporting import networks

NAMES = ["01048000", "01064500", "01138000", "01321000", "14308000"]
COMMAND = "spatial rain.csv --places places.csv"


@pytest.fixture
def network(run, quick_spatial):
    rain, places = jx.datasets.simulate_storms(sites=5, years=8)
    rain = rain.round(1).set_axis(NAMES, axis=1).rename_axis("date")
    places = places.round(1).set_axis(pd.Index(NAMES, name="site")).assign(value=[1, 2, 3, 4, 5])
    rain.to_csv("rain.csv")
    places.to_csv("places.csv")
    return rain, places


@pytest.fixture
def fitted_once(run, saved_spatial, monkeypatch):
    """The command reads the files of the saved model, and is given that in place of a new fit."""
    pd.DataFrame(saved_spatial.observed, columns=saved_spatial.columns).to_csv(
        "rain.csv", index=False
    )
    saved_spatial.places.assign(value=range(6)).to_csv("places.csv", index_label="site")
    monkeypatch.setattr(jx, "fit_spatial", lambda *_, **__: saved_spatial)
    return saved_spatial


def table_of(done, **options):
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out), **options)


@pytest.mark.slow
def test_from_files_to_levels_a_model_a_map_and_a_report(run, network, tmp_path, monkeypatch):
    monkeypatch.setattr(networks, "_SAMPLES", 2)
    done = run(f"{COMMAND} -o - --save fit.jxm --plot storms.png --report page.html --author Us")
    levels, fit = table_of(done, dtype={"place": str}, index_col="place"), jx.load("fit.jxm")
    assert list(levels.index) == list(fit.columns) == NAMES
    assert list(levels["100 years"]) == pytest.approx(list(fit.marginal_levels(100)))
    assert (tmp_path / "storms.png").stat().st_size > 10_000
    assert "Spatial extremes at 5 places" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_loss_at_other_places(run, fitted_once):
    towns = pd.DataFrame({"x_km": [90, 150], "y_km": [90, 150], "cost": [2, 5]}, ["007", "008"])
    towns.to_csv("towns.csv", index_label="name")
    done = run(f"{COMMAND} --at towns.csv --total 20 --weight cost --excess 30 --size 2 -o -")
    expected = fitted_once.return_level(
        lambda rain: (rain - 30).clip(lower=0) @ towns["cost"], 20, at=towns, size=2
    )
    assert list(table_of(done).iloc[0]) == pytest.approx([20, *expected.iloc[0]])


@pytest.mark.slow
def test_an_event_set_is_written_in_chunks(run, fitted_once, monkeypatch):
    monkeypatch.setattr(event_sets, "_CHUNK_VALUES", 200)
    expected = fitted_once.event_set(30).reset_index()
    for name, read in ("events.csv", pd.read_csv), ("events.parquet", pd.read_parquet):
        assert run(f"{COMMAND} --event-set 30 -o {name}").code == 0
        pd.testing.assert_frame_equal(read(name), expected)


def test_a_joint_event_and_fields_with_given_values(run, fitted_once):
    first, second = fitted_once.columns[:2]
    done = run(f"{COMMAND} --period {first}=2 --period {second}=3 --return-period --size 2 -o -")
    expected = fitted_once.return_period(periods={first: 2, second: 3}, size=2)
    assert list(table_of(done).iloc[0]) == pytest.approx(list(expected))
    fields = table_of(run(f"{COMMAND} --event-set 4 --given-value {first}=90 -o -"))
    assert list(fields[first]) == [90] * 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--total 10 --event-set 5", "Choose one of"),
        ("--weight value", "--total is needed for --weight"),
        ("--min-period 2", "--event-set is needed"),
        ("--event-set 5 --given-value 90", "place's name"),
        ("--total 10 --weight valu", "'value'"),
        ("--total 10 -o levels.parquet", "Only an --event-set"),
        ("--save places.csv", "overwrite"),
        ("--places data.csv", "No column of data.csv has the names"),
        ("--places few.csv", "--places has no row for the site '14308000'"),
        ("--places gaps.csv --total 10 --weight value", "no number for '01064500'"),
    ],
)
def test_mistakes_are_named_before_the_fit(run, network, options, cause):
    _, places = network
    places[:4].to_csv("few.csv")
    places.assign(value=[1, None, 3, 4, 5]).to_csv("gaps.csv")
    done = run(f"{COMMAND} {options}")
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


@pytest.mark.slow
def test_joint_fits_a_variogram_or_a_graph_to_the_whole_network(run, network):
    rain, places = network
    edges = pd.DataFrame({"from": NAMES[:-1], "to": NAMES[1:]})
    edges.to_csv("edges.csv", index=False)
    levels = dict.fromkeys(NAMES[:2], 60)
    question = f"joint rain.csv --method mgp --above {NAMES[0]}=60 --above {NAMES[1]}=60 --size 2"
    fits = {
        "--places places.csv": jx.fit_mgp(rain, "brown_resnick", coordinates=places),
        "--graph edges.csv": jx.fit_mgp(rain, "husler_reiss", graph=edges),
    }
    for options, fit in fits.items():
        found = table_of(run(f"{question} {options} -o -"))["log_estimate"].item()
        assert found == pytest.approx(fit.log_probability(levels))


def test_structure_needs_its_method(run):
    assert "--method mgp is needed for --graph" in run("joint data.csv --above 1 --graph tree").err
