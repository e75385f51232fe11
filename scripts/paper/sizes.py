"""How much to compute: the paper's settings, or just enough to check that everything runs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizes:
    rows: int | None
    """The most rows to take of any table; None for all."""
    imputers: tuple[str, ...]
    """The methods to compare. The first fills the gaps, without the authors' imputation."""
    folds: int
    forest_folds: int
    """Fewer than the paper's ten, which would double the time of the whole report."""
    trees: int
    smooth_threshold: bool
    thresholds: tuple[float, ...]
    models: tuple[int, ...]
    split_threshold: float
    """For cross-validation, which fits to a third of the exceedances."""
    repetitions: int
    validation_rows: int
    level_draws: int
    posterior_draws: int
    truth_rows: int
    """The simulated rows that the true return level is averaged over."""
    joint_thresholds: tuple[float, ...]
    clusters: tuple[str, ...]
    cluster_width: int | None
    """The most sites to take of each cluster; None for all."""
    automatic_width: int | None
    """The same for `fit_joint`, which compiles anew for each width but that of Task 3."""
    cluster_models: tuple[str, ...]
    """Those compared on the asymptotically dependent clusters."""
    left_out: tuple[str, ...]
    """The scores of the cross-validation over sites."""


FULL = Sizes(
    rows=None,
    imputers=("gam", "median", "mice", "forest"),
    folds=10,
    forest_folds=3,
    trees=30,
    smooth_threshold=True,
    thresholds=(0.95, 0.96, 0.97, 0.98, 0.99),
    models=(1, 2, 3, 4, 5, 6, 7),
    split_threshold=0.95,
    repetitions=100,
    validation_rows=10_000,
    level_draws=1000,
    posterior_draws=10_000,
    truth_rows=1_000_000,
    joint_thresholds=(0.9, 0.95, 0.96, 0.97, 0.98),
    clusters=("C1", "C2", "C3", "C4", "C5"),
    cluster_width=None,
    automatic_width=None,
    cluster_models=("Logistic", "Hüsler–Reiss", "Conditional"),
    left_out=("pairs", "triples", "unequal"),
)

# Compilation takes most of a quick run, so these keep the arrays to few shapes.
QUICK = Sizes(
    rows=2000,
    imputers=("median", "mice"),
    folds=2,
    forest_folds=2,
    trees=25,
    smooth_threshold=False,
    thresholds=(0.95,),
    models=(1, 2),
    split_threshold=0.8,
    repetitions=2,
    validation_rows=100,
    level_draws=100,
    posterior_draws=1000,
    truth_rows=2000,
    joint_thresholds=(0.9,),
    clusters=("C1", "C4"),
    cluster_width=4,
    automatic_width=3,
    cluster_models=("Logistic",),
    left_out=("pairs",),
)
