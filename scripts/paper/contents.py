"""The paper's tables and figures in its order, and the loop that makes them."""

import sys
import time
from collections.abc import Sequence

import jaxtremes as jx
from paper import task1_data, task1_models, task2, task3, task4_models, task4_structure
from paper.inputs import Inputs
from paper.items import Content, Outcome
from paper.notices import recorded

TASKS = {
    1: ("Task 1: conditional quantiles", [*task1_data.ITEMS, *task1_models.ITEMS]),
    2: ("Task 2: the 200-year return level", task2.ITEMS),
    3: ("Task 3: three sites", task3.ITEMS),
    4: ("Task 4: fifty sites", [*task4_structure.ITEMS, *task4_models.ITEMS]),
}


def make_items(tasks: Sequence[int], inputs: Inputs) -> list[Outcome]:
    chosen = [(TASKS[task][0], item) for task in tasks for item in TASKS[task][1]]
    outcomes = []
    for count, (task, item) in enumerate(chosen, 1):
        print(f"[{count}/{len(chosen)}] {item.name}: {item.title}", file=sys.stderr, flush=True)
        start, content, failure = time.perf_counter(), Content([]), ""
        with recorded() as caught:
            try:
                content = item.make(inputs)
            except (jx.FitError, jx.InputError, ImportError) as error:
                failure = str(error)
        messages = list(dict.fromkeys(str(warning.message) for warning in caught))
        outcomes.append(Outcome(task, item, content, messages, failure))
        status = f"failed: {failure}" if failure else f"warnings: {len(messages)}"
        print(f"    {time.perf_counter() - start:.1f} s; {status}", file=sys.stderr, flush=True)
    return outcomes
