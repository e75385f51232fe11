"""The report as one HTML page, with its figures embedded."""

import base64
import io
import itertools
from collections.abc import Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import jaxtremes as jx
from paper.inputs import Inputs
from paper.items import Outcome, Table

_TITLE = "The EVA 2023 Data Challenge, reproduced with jaxtremes"
_WRONG = "<sup>†</sup>"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 3rem; border-bottom: 2px solid #1f5f99 }
h3 { margin-top: 2.5rem } h3 code { font-weight: normal; color: #666; font-size: 0.8em }
img { max-width: 100% } .scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.55rem; text-align: right; white-space: nowrap }
thead th { text-align: center } thead { border-bottom: 1px solid #888 }
tbody th { text-align: left; font-weight: normal } tbody tr:nth-child(even) { background: #f4f6f8 }
.ours, th[colspan] { border-left: 1px solid #ccc } .ours { font-weight: 600 }
.paper { color: #555 } .truth { color: #176b3a } sup { color: #b3261e }
.banner, .correction, .warning, .failure { padding: 0.4rem 0.8rem; border-left: 4px solid }
.banner { background: #e8f0f8; border-color: #1f5f99 }
.correction, .failure { background: #fcebea; border-color: #b3261e }
.warning { background: #fff6e0; border-color: #d1600a; font-size: 0.9em; margin: 0.3rem 0 }
"""


def render(outcomes: Sequence[Outcome], inputs: Inputs) -> str:
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f"<title>{_TITLE}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{_TITLE}</h1>",
        *_introduction(inputs),
    ]
    by_task = [(task, list(own)) for task, own in itertools.groupby(outcomes, lambda o: o.task)]
    for task, own in by_task:
        links = (f'<a href="#{_anchor(each)}">{escape(each.item.name)}</a>' for each in own)
        lines.append(f"<p><b>{escape(task)}.</b> {' · '.join(links)}</p>")
    paper = "Paper (other data)" if inputs.simulated else "Paper"
    for task, own in by_task:
        lines += [f"<h2>{escape(task)}</h2>", *(_section(each, paper) for each in own)]
    return "\n".join([*lines, "</body>\n</html>\n"])


def _introduction(inputs: Inputs) -> list[str]:
    lines = [
        "<p>The tables and figures of Belzile, Hazra and Yadav, <i>An utopic adventure in the "
        "modelling of conditional univariate and multivariate extremes</i>, under the paper's "
        f"numbers and labels. <b>Ours</b> are computed by jaxtremes {jx.__version__}. The truth "
        f"is from the exact functions of its simulators. {_WRONG} marks a number of the paper "
        "that is wrong; the correction follows its table.</p>"
    ]
    if inputs.simulated:
        data = (
            "These data are simulated. The paper's numbers are for other data, the challenge's "
            "own, so compare ours with the truth. Give the script a folder of the challenge's "
            "files to compare with the paper."
        )
    else:
        data = "Data: Rohrbeck, Simpson and Tawn (2024), doi:10.15125/BATH-01399, CC BY 4.0."
    lines.append(_paragraph(data, "banner"))
    if inputs.sizes.rows is not None:
        quick = (
            f"This is a quick run, on at most {inputs.sizes.rows:,} rows and a few small models. "
            "It shows that the script works. Its numbers cannot be compared with the paper's."
        )
        lines.append(_paragraph(quick, "banner"))
    return lines


def _anchor(outcome: Outcome) -> str:
    return outcome.item.name.lower().replace(" ", "-")


def _section(outcome: Outcome, paper: str) -> str:
    item, content = outcome.item, outcome.content
    label = f" <code>{escape(item.label)}</code>" if item.label else ""
    lines = [
        f'<section id="{_anchor(outcome)}">',
        f"<h3>{escape(item.name)}. {escape(item.title)}{label}</h3>",
    ]
    if outcome.failure:
        lines.append(_paragraph(f"This could not be made. {outcome.failure}", "failure"))
    for part in content.parts:
        lines.append(_table(part, paper) if isinstance(part, Table) else _image(part, item.title))
    lines += [_paragraph(f"† Correction. {text}", "correction") for text in content.corrections]
    lines += [_paragraph(text, "note") for text in content.notes]
    lines += [_paragraph(f"Warning. {text}", "warning") for text in outcome.warnings]
    return "\n".join([*lines, "</section>"])


def _paragraph(text: str, kind: str) -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    plt.close(figure)
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _table(table: Table, paper: str) -> str:
    headings = {"ours": "Ours", "paper": paper, "truth": "Truth"}
    frames = {"ours": table.ours}
    for source, frame in (("paper", table.paper), ("truth", table.truth)):
        if frame is not None:
            frames[source] = frame.reindex_like(table.ours)
    sources = {
        column: [name for name in frames if name == "ours" or frames[name][column].notna().any()]
        for column in table.ours.columns
    }
    places = [(column, source) for column, own in sources.items() for source in own]
    head = [
        [f'<th colspan="{len(own)}">{escape(str(name))}</th>' for name, own in sources.items()],
        [f'<th class="{source}">{headings[source]}</th>' for _, source in places],
    ]
    if list(sources) == [""]:
        del head[0]
    elif len(frames) == 1:
        del head[1]
    lines = [f'<p><i>{escape(table.caption)}</i></p>\n<div class="scroll"><table><thead>']
    lines += [f"<tr><th></th>{''.join(cells)}</tr>" for cells in head]
    lines.append("</thead><tbody>")
    for row in table.ours.index:
        digits = table.digits if isinstance(table.digits, int) else table.digits.get(row, 2)
        cells = []
        for column, source in places:
            numbers = frames[source].loc[row]
            shown = _printed_digits(numbers, digits) if source == "paper" else digits
            text = _entry(numbers[column], shown, source)
            mark = _WRONG if source == "paper" and (row, column) in table.wrong else ""
            cells.append(f'<td class="{source}">{text}{mark}</td>')
        lines.append(f"<tr><th>{escape(str(row))}</th>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</tbody></table></div>"])


def _printed_digits(numbers: pd.Series, most: int) -> int:
    """Further zeros would claim digits that the paper does not give."""
    return next((places for places in range(most) if numbers.round(places).equals(numbers)), most)


def _entry(value: Any, digits: int, source: str) -> str:
    if isinstance(value, str):
        return escape(value)
    if pd.isna(value):
        return "no result" if source == "ours" else ""
    return f"{value:,.{digits}f}".replace("-", "−")
