"""The benchmarks' results, as JSON and as a Markdown table."""

import contextlib
import importlib
import json
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.harness import BLAS_WARNING, SLOW_BLAS, Job, Run
from jaxtremes.io.writing import write_text
from jaxtremes.numerics.platforms import core_count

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


def describe(name: str, run: Run, error: str, skipped: str = "") -> Result:
    device = jax.devices()[0]
    # A plain checkout has no installed metadata to ask.
    versions = {package: importlib.import_module(package).__version__ for package in _PACKAGES}
    return {
        "benchmark": name,
        "precision": "float64" if jax.config.read("jax_enable_x64") else "float32",
        "quick": run.options.quick,
        "device": f"{device.platform} ({device.device_kind})",
        "device_count": jax.local_device_count(),
        "host": f"{core_count()} cores of {_processor()}",
        "versions": {"python": platform.python_version()} | versions | run.versions,
        "jobs": [_job(job) for job in run.jobs],
        "tables": {k: json.loads(t.to_json(orient="split")) for k, t in run.tables.items()},
        "peers_not_run": sorted(set(run.absent)),
        "error": error,
        "skipped": skipped,
    }


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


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


def write_files(folder: Path, results: list[Result], markdown: str) -> None:
    """Each file is replaced whole, so a run that is killed keeps all that it had saved."""
    files = {"results.json": json.dumps(results, indent=1) + "\n", "results.md": markdown}
    for name, text in files.items():
        write_text(text, folder / name)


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
        *markdown_table(_HEADINGS, []),
    ]
    for result in ran:
        for job in result["jobs"]:
            ours = [result["benchmark"], result["precision"], job["job"]]
            ours += [
                format_number(job[k]) for k in ("first_seconds", "warm_seconds", "peak_gigabytes")
            ]
            peers = [
                [
                    p["peer"],
                    format_number(p["seconds"]),
                    _ratio(p["warm_ratio"]),
                    _ratio(p["first_ratio"]),
                ]
                for p in job["peers"]
            ]
            lines += [_line(ours + peer) for peer in peers or [[""] * 4]]
    if rows := _precisions(ran):
        lines += ["", "A gap is between the two answers, over their root mean square.", ""]
        lines += markdown_table(_PRECISION_HEADINGS, rows)
    if absent := sorted({peer for result in ran for peer in result["peers_not_run"]}):
        lines += ["", f"Peers that were not run: {', '.join(absent)}."]
    for result in filter(lambda result: result["error"], results):
        lines += ["", f"{result['benchmark']} failed in {result['precision']}. {result['error']}"]
    for result in filter(lambda result: result.get("skipped"), results):
        lines += ["", f"{result['benchmark']} was skipped. {result['skipped']}"]
    return "\n".join(lines) + "\n"


def _precisions(results: list[Result]) -> list[list[str]]:
    """Each job that ran in both, with its warm times and how far its answers are apart."""
    jobs = {(r["benchmark"], j["job"], r["precision"]): j for r in results for j in r["jobs"]}
    rows = []
    for (benchmark, name, precision), single in jobs.items():
        if precision == "float32" and (double := jobs.get((benchmark, name, "float64"))):
            times = [
                format_number(j["warm_seconds"] or j["first_seconds"]) for j in (double, single)
            ]
            rows.append([benchmark, name, *times, *_gaps(double["answers"], single["answers"])])
    return rows


def answer_gaps(reference: list[float | None], other: list[float | None]) -> np.ndarray:
    """Differences over the reference's root mean square; infinite where only one has an answer."""
    exact, rough = np.array(reference, float), np.array(other, float)
    if len(exact) != len(rough):
        return np.full(len(exact), np.inf)
    size = np.sqrt(np.mean(exact[~np.isnan(exact)] ** 2)) if not np.isnan(exact).all() else 0
    gaps = np.nan_to_num(abs(rough - exact) / (size or 1))
    return np.where(np.isnan(exact) == np.isnan(rough), gaps, np.inf)


def _gaps(double: list[float | None], single: list[float | None]) -> list[str]:
    if not double:
        return [""] * 3
    gaps = answer_gaps(double, single)
    lost = np.isinf(gaps)
    sizes = np.quantile(gaps[~lost], [0.5, 1]) if not lost.all() else [np.nan] * 2
    return [*(f"{size:.1g}" for size in sizes), f"{lost.sum()} of {len(gaps)}"]


def markdown_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return [_line(cells) for cells in (headings, ["---"] * len(headings), *rows)]


def _line(cells: Any) -> str:
    return f"| {' | '.join(cells)} |"


def format_number(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _ratio(value: float | None) -> str:
    return (
        f"**{format_number(value)}**" if value is not None and value < 1 else format_number(value)
    )
