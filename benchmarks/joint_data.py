"""The data of Tasks 3 and 4, or simulated stand-ins where the files are absent."""

from pathlib import Path

import pandas as pd

import jaxtremes as jx


def utopula(folder: Path | None, quick: bool) -> pd.DataFrame:
    if folder is None or quick:
        print("Data: simulated from the generator of Task 4")
        return jx.datasets.utopula().sample(2000 if quick else 10_000)
    print("Data: UtopulaU1.csv and UtopulaU2.csv")
    return jx.datasets.load_eva2023(folder / "eva2023").utopula


def cluster(sites: pd.DataFrame, number: int) -> pd.DataFrame:
    """One of the paper's clusters, C1 to C5."""
    return sites[list(jx.datasets.utopula().blocks[number - 1].columns)]


def coputopia(folder: Path | None, quick: bool) -> pd.DataFrame:
    if folder is None or quick:
        print("Data: a simulated Gaussian copula")
        return jx.datasets.copula("gaussian", 0.5).sample(2000 if quick else 21_000)
    print("Data: Coputopia.csv")
    return jx.datasets.load_eva2023(folder / "eva2023").coputopia[["Y1", "Y2", "Y3"]]
