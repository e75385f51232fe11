"""Every table and figure of the paper's four tasks, as one HTML report.

The paper is Belzile, Hazra and Yadav, "An utopic adventure in the modelling of conditional
univariate and multivariate extremes". Our numbers stand beside its own and, where known, the truth.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from paper import contents, report
from paper.inputs import load_inputs
from paper.sizes import FULL, QUICK

import jaxtremes as jx


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if some item could not be made. The report says why, and has the others."""
    parser = _parser()
    options = parser.parse_args(arguments)
    tasks, output = sorted(set(options.tasks)), options.output.expanduser()
    # Both checks come before minutes of fitting.
    if output.is_dir() or not os.access(output if output.exists() else output.parent, os.W_OK):
        parser.error(f"Cannot write {output}. Give --output a file in a folder that exists.")
    try:
        inputs = load_inputs(options.data_dir, tasks, QUICK if options.quick else FULL)
    except jx.InputError as error:
        parser.error(str(error))

    matplotlib.use("agg")
    outcomes = contents.make_items(tasks, inputs)
    output.write_text(report.render(outcomes, inputs), encoding="utf-8")
    print(f"Wrote {output}", file=sys.stderr)
    return int(any(outcome.failure for outcome in outcomes))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data_dir",
        nargs="?",
        type=Path,
        metavar="DATA_DIR",
        help="the folder of the challenge's files, or one that holds it as eva2023/; "
        "without it, the data are simulated",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("paper_report.html"),
        metavar="PATH",
        help="where to write the report (default: %(default)s)",
    )
    parser.add_argument(
        "--tasks",
        nargs="+",
        type=int,
        choices=list(contents.TASKS),
        default=list(contents.TASKS),
        help="the tasks to run (default: all)",
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it works")
    return parser


if __name__ == "__main__":
    sys.exit(main())
