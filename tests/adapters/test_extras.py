"""The package works without its extras, and an adapter says which extra it needs."""

import importlib
import subprocess
import sys

import pytest

# pyarrow is not here, because pandas imports it wherever it is installed.
EXTRAS = {
    *("numpyro", "sklearn", "optax", "equinox", "flax", "quantile_forest"),
    *("xarray", "dask", "netCDF4", "openpyxl", "polars"),
}


@pytest.mark.slow
def test_importing_the_package_and_fitting_import_no_extra():
    program = """
import sys
import numpy as np
import jaxtremes as jx
from jaxtremes import *
from jaxtremes.kernels import *
dir(jx)
y = np.random.default_rng(0).gumbel(size=200)
jx.fit_tail({"y": y}, "y").quantile(0.999)
jx.gev.logpdf(y, 0, 1, 0.1)
print(*sys.modules)
"""
    imported = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "jaxtremes.api" in imported
    assert not imported & EXTRAS


@pytest.mark.parametrize("extra", ["numpyro", "sklearn"])
def test_an_adapter_without_its_extra_says_what_to_install(extra, monkeypatch):
    # Python refuses to import a module whose entry is None.
    monkeypatch.setitem(sys.modules, extra, None)
    monkeypatch.delitem(sys.modules, f"jaxtremes.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf'pip install "jaxtremes\[{extra}\]"'):
        importlib.import_module(f"jaxtremes.{extra}")
