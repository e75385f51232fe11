"""Run benchmarks on the device that JAX finds, and write their figures as JSON and as a table."""

import argparse
import importlib
import os
import sys
import traceback
from pathlib import Path
from typing import Any

import jax

import jaxtremes  # noqa: F401  (it sets the precision)
from benchmarks import harness, report
from benchmarks.processes import NO_PREALLOCATION, run_apart

SPEED = (
    *("threshold", "tail_amaurot", "gpd_batch", "grid_fit", "maxima_interval", "cross_validation"),
    *("mgp_fit", "column_refits", "conditional_fit", "conditional_bootstrap", "task4"),
    *("limits", "startup", "scaling", "return_level_memory", "energy_memory", "mgp_samples"),
    *("record_speed", "basin_speed", "joint_speed", "reading", "design_speed"),
    *("sites_speed", "spatial_gev", "grid_trend", "compiled_share", "report_speed"),
    *("gpd_million", "conditional_replicates", "husler_reiss_folds", "stations_speed"),
    *("bulletin17c_speed", "brown_resnick", "event_set", "neural_million", "contour_speed"),
)
ACCURACY = (
    *("basins", "basin_quantiles", "record_study", "false_alarms", "tail_study", "task1_accuracy"),
    *("task2_levels", "forests", "imputers", "joint_accuracy", "joint_basins"),
    *("joint_methods", "design_coverage", "low_flows", "sites_basins", "sites_coverage"),
    *("danube", "structured_coverage"),
    *("record_findings", "rounding_and_zeros", "sites_uk", "tail_index_coverage"),
    *("likelihood_coverage", "bulletin17c_coverage", "nuts_basins", "neural_basins"),
    *("spatial_basins", "spatial_coverage", "contour_coverage", "contour_buoy"),
)
ABLATION = ("ablation_records", "ablation_covariates", "ablation_joint")
GROUPS = {
    "all": SPEED + ACCURACY + ABLATION,
    "speed": SPEED,
    "accuracy": ACCURACY,
    "ablation": ABLATION,
}


def main(arguments: list[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    names = list(dict.fromkeys(n for name in given.names for n in GROUPS.get(name, [name])))
    if unknown := set(names) - set(GROUPS["all"]):
        _parser().error(f"unknown benchmark {min(unknown)!r}; see --help")
    if given.data is not None and not (given.data / "eva2023").is_dir():
        _parser().error(f"{given.data} holds no folder eva2023")
    if given.baseline is not None and not (given.baseline / "jaxtremes").is_dir():
        _parser().error(f"{given.baseline} holds no folder jaxtremes")
    if given.peer_python is not None and not given.peer_python.is_file():
        _parser().error(f"there is no interpreter {given.peer_python}")
    options = harness.Options(
        quick=given.quick,
        data=given.data,
        peers=not given.no_peers,
        replicates=given.replicates,
        baseline=given.baseline,
        brief=given.brief,
        # Following its link would take the interpreter out of its virtual environment.
        peer_python=given.peer_python and given.peer_python.absolute(),
    )
    # JAX reads this when it first opens a device, and the benchmarks' own children inherit it.
    os.environ.update(NO_PREALLOCATION)
    given.output.mkdir(parents=True, exist_ok=True)
    results = []
    for precision in ("float64", "float32") if given.float32 else ("float64",):
        for name in names:
            if given.in_process or (given.quick and precision == "float64"):
                results.append(_run_here(name, options))
            else:
                results.append(run_apart(name, options, precision))
            report.write_files(given.output, results, report.table(results))
    if not given.in_process:
        print(f"\n{report.table(results)}\nWrote results.json and results.md in {given.output}")
    return any(result["error"] for result in results)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", default=["all"], help=", ".join([*GROUPS, *GROUPS["all"]]))
    add("--quick", action="store_true", help="a small run, only to check that it works")
    add("--float32", action="store_true", help="run each benchmark in float32 too")
    add("--no-peers", action="store_true", help="do not run the peers")
    add("--replicates", type=int, help="for the simulation studies")
    add("--baseline", type=Path, help="another checkout, for startup and stations_speed")
    add("--peer-python", type=Path, help="a Python that has flowfreq, if this one lacks it")
    add("--output", type=Path, default="build/benchmarks", help="the folder to write to")
    data = os.environ.get("JAXTREMES_DATA") or None
    add("--data", type=Path, default=data, help="a folder that holds eva2023/; else simulated")
    add("--brief", action="store_true", help=argparse.SUPPRESS)
    add("--in-process", action="store_true", help=argparse.SUPPRESS)
    return parser


def _run_here(name: str, options: harness.Options) -> dict[str, Any]:
    """A failure is recorded beside the jobs that came before it, and ends no other benchmark."""
    run, error, skipped = harness.Run(options), "", ""
    print(f"\n== {name}", flush=True)
    # A first call that is measured must really compile.
    jax.config.update("jax_enable_compilation_cache", options.quick)
    try:
        importlib.import_module(f"benchmarks.{name}").main(run)
    except harness.Disagreement as disagreement:
        error = f"The answers disagree. {disagreement}"
    except Exception as failure:
        if package := _missing_package(failure):
            skipped = f"It needs {package}, which is not installed."
            print(skipped)
        else:
            traceback.print_exc()
            error = traceback.format_exception_only(failure)[0].splitlines()[0]
    return report.describe(name, run, error, skipped)


def _missing_package(failure: BaseException | None) -> str | None:
    """The other project's package whose absence caused the failure, if that is what did."""
    while failure is not None:
        if isinstance(failure, ModuleNotFoundError) and failure.name:
            package = failure.name.partition(".")[0]
            return None if package in ("benchmarks", "jaxtremes") else package
        failure = failure.__cause__ or failure.__context__
    return None


if __name__ == "__main__":
    sys.exit(main())
