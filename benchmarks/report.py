"""The benchmarks' results, as JSON and as a Markdown table."""

import importlib.metadata
import json
import os
import platform
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.harness import BLAS_WARNING, SLOW_BLAS, Job, Run

_PACKAGES = ("jaxtremes", "jax", "jaxlib", "numpy", "scipy", "pandas")
_HEADINGS = (
    *("Benchmark", "Precision", "Job", "First (s)", "Warm (s)", "Peak (GB)"),
    *("Peer", "Peer (s)", "Warm ratio", "First ratio"),
)
_PRECISION_HEADINGS = (
    *("Benchmark", "Job", "float64 (s)", "float32 (s)"),
    *("Median gap", "Largest gap", "Lost in float32"),
)

Result = dict[str, Any]


def describe(name: str, run: Run, error: str) -> Result:
    device = jax.devices()[0]
    versions = {package: importlib.metadata.version(package) for package in _PACKAGES}
    return {
        "benchmark": name,
        "precision": "float64" if jax.config.read("jax_enable_x64") else "float32",
        "quick": run.options.quick,
        "device": f"{device.platform} ({device.device_kind})",
        "host": f"{os.cpu_count()} cores, {platform.machine()}",
        "versions": {"python": platform.python_version()} | versions | run.versions,
        "jobs": [_job(job) for job in run.jobs],
        "tables": {k: json.loads(t.to_json(orient="split")) for k, t in run.tables.items()},
        "peers_not_run": sorted(set(run.absent)),
        "error": error,
    }


def _job(job: Job) -> Result:
    peers = [
        {
            "peer": peer,
            "seconds": seconds,
            "warm_ratio": job.warm and seconds / job.warm,
            "first_ratio": seconds / job.first,
        }
        for peer, seconds in job.peers.items()
    ]
    times = {"first_seconds": job.first, "warm_seconds": job.warm}
    answers = [value if np.isfinite(value) else None for value in job.answers]
    rest = {"peak_gigabytes": job.peak_gigabytes, "peers": peers, "answers": answers}
    return {"job": job.job, **times, **rest}


def write(results: list[Result], folder: Path) -> None:
    (folder / "results.json").write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    (folder / "results.md").write_text(table(results), encoding="utf-8")


def table(results: list[Result]) -> str:
    ran = [result for result in results if "jobs" in result]
    machines = dict.fromkeys(f"{result['device']}; {result['host']}" for result in ran)
    versions = {name: number for result in ran for name, number in result["versions"].items()}
    lines = [
        f"Device: {', '.join(machines)}.",
        f"Versions: {', '.join(f'{name} {number}' for name, number in versions.items())}.",
        "A ratio is the peer's time over ours; bold marks where the peer wins.",
        *["This was a quick run: its figures mean nothing."] * any(r["quick"] for r in ran),
        *[f"**{BLAS_WARNING}**"] * (versions.get("R's BLAS") == SLOW_BLAS),
        "",
        *map(_line, [_HEADINGS, ["---"] * len(_HEADINGS)]),
    ]
    for result in ran:
        for job in result["jobs"]:
            ours = [result["benchmark"], result["precision"], job["job"]]
            ours += [_number(job[k]) for k in ("first_seconds", "warm_seconds", "peak_gigabytes")]
            peers = [
                [
                    p["peer"],
                    _number(p["seconds"]),
                    _ratio(p["warm_ratio"]),
                    _ratio(p["first_ratio"]),
                ]
                for p in job["peers"]
            ]
            lines += [_line(ours + peer) for peer in peers or [[""] * 4]]
    if rows := _precisions(ran):
        lines += ["", "A gap is between the two answers, over their root mean square.", ""]
        lines += map(_line, [_PRECISION_HEADINGS, ["---"] * len(_PRECISION_HEADINGS), *rows])
    if absent := sorted({peer for result in ran for peer in result["peers_not_run"]}):
        lines += ["", f"Peers that were not run: {', '.join(absent)}."]
    for result in filter(lambda result: result["error"], results):
        lines += ["", f"{result['benchmark']} failed in {result['precision']}. {result['error']}"]
    return "\n".join(lines) + "\n"


def _precisions(results: list[Result]) -> list[list[str]]:
    """Each job that ran in both, with its warm times and how far its answers are apart."""
    jobs = {(r["benchmark"], j["job"], r["precision"]): j for r in results for j in r["jobs"]}
    rows = []
    for (benchmark, name, precision), single in jobs.items():
        if precision == "float32" and (double := jobs.get((benchmark, name, "float64"))):
            times = [_number(j["warm_seconds"] or j["first_seconds"]) for j in (double, single)]
            rows.append([benchmark, name, *times, *_gaps(double["answers"], single["answers"])])
    return rows


def _gaps(double: list[float | None], single: list[float | None]) -> list[str]:
    exact, rough = np.array(double, float), np.array(single, float)
    if len(exact) != len(rough) or not (found := np.isfinite(exact)).any():
        return [""] * 3
    gaps = abs(rough - exact)[found] / np.sqrt(np.mean(exact[found] ** 2))
    lost = np.isnan(gaps)
    sizes = np.quantile(gaps[~lost], [0.5, 1]) if not lost.all() else [np.nan] * 2
    return [*(f"{size:.1g}" for size in sizes), f"{lost.sum()} of {len(gaps)}"]


def _line(cells: Any) -> str:
    return f"| {' | '.join(cells)} |"


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _ratio(value: float | None) -> str:
    return f"**{_number(value)}**" if value is not None and value < 1 else _number(value)
