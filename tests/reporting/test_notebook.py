import copy
import inspect

import numpy as np

import jaxtremes as jx


def test_every_result_with_a_summary_shows_in_a_notebook():
    classes = [x for name in jx.__all__ if inspect.isclass(x := getattr(jx, name))]
    summarised = [kind for kind in classes if hasattr(kind, "summary")]
    assert len(summarised) > 30
    assert all(hasattr(kind, "_repr_html_") for kind in summarised)


def test_tables_are_tables_and_names_are_text():
    name = "<b>flow</b>"
    table = {name: np.random.default_rng(0).gumbel(400, 120, 80)}
    for fit in (verb(table, name) for verb in (jx.fit_maxima, jx.fit_lmoments, jx.fit_tail)):
        for shown in (fit, copy.deepcopy(fit.summary())):
            html = shown._repr_html_()
            assert "<table>" in html
            assert "&lt;b&gt;flow" in html
            assert "<b>" not in html
