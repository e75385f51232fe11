"""The tables of the chosen tasks, read from the challenge's files or simulated."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import jaxtremes as jx
from paper.sizes import Sizes

SITES = ["Y1", "Y2", "Y3"]


@dataclass(eq=False)
class Inputs:
    """A table is empty if no chosen task needs it."""

    sizes: Sizes
    simulated: bool
    days: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Tasks 1 and 2, with gaps."""
    authors_imputation: pd.DataFrame | None = None
    test_rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    authors_validation_rows: pd.DataFrame | None = None
    three_sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    three_sites_law: Any = None
    """Known only for simulated data."""
    fifty_sites: pd.DataFrame = field(default_factory=pd.DataFrame)


def load_inputs(folder: Path | None, tasks: Collection[int], sizes: Sizes) -> Inputs:
    """Raises `jx.InputError` if a file that the tasks need is missing, or lacks a column."""
    return _simulate(tasks, sizes) if folder is None else _read(folder, tasks, sizes)


def _simulate(tasks: Collection[int], sizes: Sizes) -> Inputs:
    inputs = Inputs(sizes, simulated=True)
    if 1 in tasks or 2 in tasks:
        inputs.days = jx.datasets.simulate_utopia(sizes.rows or 21_000, seed=0, missing=0.02)
    if 1 in tasks:
        other_days = jx.datasets.simulate_utopia(len(inputs.days), seed=1)
        inputs.test_rows = other_days.drop(columns="Y").sample(100, random_state=0)
    if 3 in tasks:
        # Some rows are nearly independent, so that p2 is not far rarer than p1.
        inputs.three_sites_law = jx.datasets.copula("inverted_logistic", (0.5, 1.0), SITES)
        inputs.three_sites = inputs.three_sites_law.sample(sizes.rows or 21_000)
    if 4 in tasks:
        inputs.fifty_sites = jx.datasets.utopula().sample(sizes.rows or 10_000)
    return inputs


def _read(folder: Path, tasks: Collection[int], sizes: Sizes) -> Inputs:
    folder = folder.expanduser()
    if (folder / "eva2023").is_dir():
        folder /= "eva2023"
    files, inputs = jx.datasets.load_eva2023(folder), Inputs(sizes, simulated=False)
    covariates = ["V1", "V2", "V3", "V4", "Season", "WindDirection", "WindSpeed", "Atmosphere"]

    def take(table: pd.DataFrame, name: str, columns: list[str]) -> pd.DataFrame:
        if absent := [column for column in columns if column not in table]:
            raise jx.InputError(f"{name} in {folder} has no column {absent[0]}.")
        # Rows from all along the record keep both wind regimes and both seasons.
        step = -(-len(table) // (sizes.rows or len(table)))
        return table[columns].iloc[::step].reset_index(drop=True)

    def optional(name: str, columns: list[str]) -> pd.DataFrame | None:
        path = folder / name
        return take(jx.read_table(path), name, columns) if path.is_file() else None

    if 1 in tasks or 2 in tasks:
        inputs.days = take(files.amaurot, "Amaurot.csv", ["Y", *covariates])
        inputs.authors_imputation = optional("Amaurot_imputed.csv", ["Y", *covariates, "CP"])
    if 1 in tasks:
        inputs.test_rows = take(files.amaurot_test, "AmaurotTestSet.csv", covariates)
        inputs.authors_validation_rows = optional("Amaurot_truth_10k.csv", [*covariates, "CP"])
    if 3 in tasks:
        columns = ["Season", "Atmosphere", *SITES]
        inputs.three_sites = take(files.coputopia, "Coputopia.csv", columns)
    if 4 in tasks:
        columns = [f"Y{site}" for site in range(1, 51)]
        inputs.fifty_sites = take(files.utopula, "The pair of Utopula files", columns)
    return inputs
