import numpy as np
import pytest
from scipy import stats

import jaxtremes as jx
from jaxtremes.datasets import load_eva2023, simulate_utopia, utopia_quantile


@pytest.mark.parametrize("probability", [0.1, 0.5, 0.95, 0.999])
@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_the_exact_quantiles_are_those_of_the_simulator(probability):
    data = simulate_utopia(20_000, seed=1)
    below = int(np.sum(utopia_quantile(probability, data) >= data.Y))
    assert stats.binomtest(below, len(data), probability).pvalue > 0.01


def test_seeds_and_missing_values():
    full, gappy = simulate_utopia(3000, seed=2), simulate_utopia(3000, seed=2, missing=0.02)
    assert gappy.fillna(full).equals(full)
    assert gappy.V3.isna().mean() == pytest.approx(0.02, abs=0.01)
    assert gappy[["Y", "Season", "Atmosphere"]].notna().all(axis=None)
    assert not full.equals(simulate_utopia(3000, seed=3))


def test_impossible_input(utopia, tmp_path):
    with pytest.raises(jx.InputError, match="radians"):
        utopia_quantile(0.9, utopia.assign(WindDirection=180))
    with pytest.raises(jx.InputError, match="whole number"):
        simulate_utopia(0)
    with pytest.raises(jx.InputError, match="not a folder"):
        load_eva2023(tmp_path / "absent")
    with pytest.raises(jx.InputError, match=r"no Amaurot\.csv.*doi"):
        _ = load_eva2023(tmp_path).amaurot


@pytest.mark.usefixtures("optimised")
def test_the_exact_quantiles_are_the_published_ones(shared):
    truth = jx.read_table(shared / "eva2023/Amaurot_truth_10k.csv")[:2000]
    for probability in (0.95, 0.98, 0.9999):
        np.testing.assert_allclose(
            utopia_quantile(probability, truth), truth[f"q{probability}"], atol=0.05
        )


def test_the_simulator_resembles_the_real_data(shared):
    real, simulated = load_eva2023(shared / "eva2023").amaurot, simulate_utopia()
    assert list(real.columns) == list(simulated.columns)
    assert (real.Season == simulated.Season).all()
    for name in ("Y", "V1", "V2", "V3", "V4", "WindDirection", "WindSpeed"):
        assert stats.ks_2samp(real[name].dropna(), simulated[name]).statistic < 0.02


def test_the_loader(shared):
    files = load_eva2023(shared / "eva2023")
    assert files.amaurot.V1.isna().sum() == 431
    assert (files.amaurot_test.shape, files.coputopia.shape) == ((100, 8), (21_000, 5))
    assert list(files.utopula.columns) == [f"Y{i}" for i in range(1, 51)]
