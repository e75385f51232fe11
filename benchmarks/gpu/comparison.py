"""The results of `scripts/gpu` side by side: whether the answers agree, a table and a chart."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.report import Result, answer_gaps, format_number, markdown_table

CPU, ACCELERATOR = "cpu", "accelerator"
PRECISIONS = ("float64", "float32")
# Searches stop within a tolerance, so even float64 answers differ by more than rounding.
_TOLERANCES = {"float64": 1e-4, "float32": 2e-2}
# Among thousands of fits, rounding may send a few to another of two equal peaks.
_SHARE_TO_AGREE = 0.99
_COLOURS = {
    (CPU, "float64"): "#555555",
    (CPU, "float32"): "#b0b0b0",
    (ACCELERATOR, "float64"): "#0072b2",
    (ACCELERATOR, "float32"): "#7fc4ec",
}


class Row(NamedTuple):
    """One job, with its figures for each side and precision in which it ran."""

    benchmark: str
    job: str
    runs: dict[tuple[str, str], Result]

    def seconds(self, side: str, precision: str) -> float | None:
        """The warm time, if it was measured."""
        return self.runs.get((side, precision), {}).get("warm_seconds")

    def gaps(self, side: str, precision: str) -> np.ndarray | None:
        """How far each answer is from the CPU's in float64; None if there is nothing to compare."""
        reference, own = self.runs.get((CPU, "float64")), self.runs.get((side, precision))
        if reference is None or own is None or own is reference or not reference["answers"]:
            return None
        return answer_gaps(reference["answers"], own["answers"])

    def disagrees(self, side: str, precision: str) -> bool:
        gaps = self.gaps(side, precision)
        agreeing = 1 if gaps is None else float(np.mean(gaps <= _TOLERANCES[precision]))
        return agreeing < _SHARE_TO_AGREE


def rows(results: list[Result]) -> list[Row]:
    found: dict[tuple[str, str], Row] = {}
    for result in results:
        for job in result.get("jobs", []):
            key = result["benchmark"], job["job"]
            found.setdefault(key, Row(*key, {})).runs[result["side"], result["precision"]] = job
    return list(found.values())


def is_sound(results: list[Result]) -> bool:
    """Whether nothing failed, and all the answers agree. A skipped benchmark is no failure."""
    disagreements = (row.disagrees(*run) for row in rows(results) for run in row.runs)
    return not any(result["error"] for result in results) and not any(disagreements)


def label(result: Result) -> str:
    return f"{result['benchmark']} on the {_title(result['side'])} in {result['precision']}"


def table(results: list[Result], notes: list[str]) -> str:
    """Markdown, with a line for each job and precision."""
    sides = [side for side in (CPU, ACCELERATOR) if any(r["side"] == side for r in results)]
    headings = ["Benchmark", "Job", "Precision"]
    for side in sides:
        headings += [f"{_title(side)}: {column}" for column in ("first (s)", "warm (s)", "gap")]
    if len(sides) == 2:
        headings.append("Times faster")
    cells = [_cells(row, precision, sides) for row in rows(results) for precision in PRECISIONS]

    lines = [*notes, *_machines(results)]
    if any(result.get("quick") for result in results):
        lines.append("This was a quick run: its figures mean nothing.")
    lines += [
        "A gap is the largest difference from the CPU's float64 answers, over their root mean "
        "square.",
        "",
        *markdown_table(headings, cells),
    ]
    for result in results:
        if result["error"]:
            lines += ["", f"{label(result)} failed. {result['error']}"]
        elif result.get("skipped"):
            lines += ["", f"{label(result)} was skipped. {result['skipped']}"]
    return "\n".join(lines) + "\n"


def chart(results: list[Result]) -> Figure:
    """Warm times on a logarithmic axis, with a line for each job."""
    jobs = rows(results)
    figure = Figure(figsize=(9, 1.8 + 0.3 * len(jobs)), layout="constrained")
    axes = figure.subplots()
    for (side, precision), colour in _COLOURS.items():
        seconds = np.array([row.seconds(side, precision) for row in jobs], float)
        if not np.isnan(seconds).all():
            marker = "o" if precision == "float64" else "x"
            name = f"{_title(side)}, {precision}"
            axes.plot(seconds, range(len(jobs)), marker, color=colour, label=name)
    axes.set_yticks(range(len(jobs)), [row.job for row in jobs])
    axes.set(xscale="log", xlabel="Seconds, once compiled", ylim=(len(jobs) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="#e4e4e4")
    figure.suptitle("\n".join(_machines(results)[:-1]), fontsize="medium")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _title(side: str) -> str:
    return "CPU" if side == CPU else side


def _machines(results: list[Result]) -> list[str]:
    """A sentence on each side's hardware, and one on the versions."""
    ran = {result["side"]: result for result in reversed(results) if result.get("jobs")}
    lines = []
    if CPU in ran:
        lines.append(f"CPU: {ran[CPU]['host']}.")
    if ACCELERATOR in ran:
        own = ran[ACCELERATOR]
        lines.append(f"Accelerator: {own['device_count']} of {own['device']}.")
    versions = {
        name: number for result in ran.values() for name, number in result["versions"].items()
    }
    return [*lines, f"Versions: {', '.join(map(' '.join, versions.items()))}."]


def _cells(row: Row, precision: str, sides: list[str]) -> list[str]:
    cells = [row.benchmark, row.job, precision]
    for side in sides:
        job, gaps = row.runs.get((side, precision), {}), row.gaps(side, precision)
        gap = "" if gaps is None else f"{gaps.max():.1g}"
        cells += [format_number(job.get(time)) for time in ("first_seconds", "warm_seconds")]
        cells.append(f"**{gap}, disagrees**" if row.disagrees(side, precision) else gap)
    if len(sides) == 2:
        cpu, accelerator = (row.seconds(side, precision) for side in sides)
        # A ratio means nothing unless the answers agree.
        agrees = not any(row.disagrees(side, precision) for side in sides)
        cells.append(format_number(cpu / accelerator) if cpu and accelerator and agrees else "")
    return cells
