"""Run benchmarks on the device that JAX finds, and write their figures as JSON and as a table."""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax

import jaxtremes  # noqa: F401  (it sets the precision)
from benchmarks import harness, report

SPEED = (
    *("threshold", "tail_amaurot", "gpd_batch", "grid_fit", "maxima_interval", "cross_validation"),
    *("mgp_fit", "column_refits", "conditional_fit", "conditional_bootstrap", "task4"),
    *("limits", "startup", "scaling", "return_level_memory", "energy_memory", "mgp_samples"),
    *("record_speed", "basin_speed", "joint_speed", "reading", "design_speed"),
    *("sites_speed", "spatial_gev", "grid_trend", "compiled_share", "report_speed"),
)
ACCURACY = (
    *("basins", "basin_quantiles", "record_study", "false_alarms", "tail_study", "task1_accuracy"),
    *("task2_levels", "forests", "imputers", "joint_accuracy", "joint_basins"),
    *("joint_methods", "design_coverage", "low_flows", "sites_basins", "sites_coverage"),
)
GROUPS = {"all": SPEED + ACCURACY, "speed": SPEED, "accuracy": ACCURACY}


def main(arguments: list[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    names = list(dict.fromkeys(n for name in given.names for n in GROUPS.get(name, [name])))
    if unknown := set(names) - set(GROUPS["all"]):
        _parser().error(f"unknown benchmark {min(unknown)!r}; see --help")
    if given.data is not None and not (given.data / "eva2023").is_dir():
        _parser().error(f"{given.data} holds no folder eva2023")
    if given.baseline is not None and not (given.baseline / "jaxtremes").is_dir():
        _parser().error(f"{given.baseline} holds no folder jaxtremes")
    options = harness.Options(
        given.quick, given.data, not given.no_peers, given.replicates, given.baseline
    )
    given.output.mkdir(parents=True, exist_ok=True)
    results = []
    for precision in ("float64", "float32") if given.float32 else ("float64",):
        for name in names:
            if given.in_process or (given.quick and precision == "float64"):
                results.append(_run_here(name, options))
            else:
                results.append(_run_apart(name, options, precision))
            report.write(results, given.output)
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
    add("--baseline", type=Path, help="another checkout, whose first calls startup times too")
    add("--output", type=Path, default="build/benchmarks", help="the folder to write to")
    data = os.environ.get("JAXTREMES_DATA") or None
    add("--data", type=Path, default=data, help="a folder that holds eva2023/; else simulated")
    add("--in-process", action="store_true", help=argparse.SUPPRESS)
    return parser


def _run_here(name: str, options: harness.Options) -> dict[str, Any]:
    run, error = harness.Run(options), ""
    print(f"\n== {name}", flush=True)
    # A first call that is measured must really compile.
    jax.config.update("jax_enable_compilation_cache", options.quick)
    try:
        importlib.import_module(f"benchmarks.{name}").main(run)
    except harness.Disagreement as disagreement:
        error = f"The answers disagree. {disagreement}"
    return report.describe(name, run, error)


def _run_apart(name: str, options: harness.Options, precision: str) -> dict[str, Any]:
    """In a process of its own, so that first calls and peak memory are its own too."""
    flags = ["--quick"] * options.quick + ["--no-peers"] * (not options.peers)
    flags += [f"--data={options.data.resolve()}"] if options.data else []
    flags += [f"--replicates={options.replicates}"] if options.replicates else []
    flags += [f"--baseline={options.baseline.resolve()}"] if options.baseline else []
    environment = os.environ | {
        "JAX_ENABLE_X64": str(int(precision == "float64")),
        # Otherwise JAX takes most of a GPU's memory at once, and leaves none to its children.
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks", name, "--in-process", "--output", folder]
        done = subprocess.run([*command, *flags], cwd=Path(__file__).parents[1], env=environment)
        if (written := Path(folder, "results.json")).exists():
            return json.loads(written.read_text(encoding="utf-8"))[0]
    return {
        "benchmark": name,
        "precision": precision,
        "error": f"It exited with {done.returncode}.",
    }


if __name__ == "__main__":
    sys.exit(main())
