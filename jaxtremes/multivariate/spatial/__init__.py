"""Extremes over a map: `fit_spatial`, its joint probabilities, and its synthetic events.

Every model here answers one question: given that one place has the high value x, what is the field
around it? Probabilities, event sets and return levels are all made from draws of that field.

- Read: `inputs.py` takes a table with gaps, and `margins.py` gives each place a distribution from
  `fit_sites`.
- Model: `processes.py` has the two parametric models, and `model.py` their fields at given places,
  beside one that reuses the observed storms.
- Infer: `kernel.py` is the composite likelihood, whose terms `rows.py` draws. `candidates.py` fits
  the three models, and `weights.py` chooses and weighs them by their held-out scores. `fit.py`
  runs these steps.
- Ask: `result.py` answers joint questions, about the places that `network.py` sets out. `storms.py`
  simulates whole events, from which come the event sets of `event_sets.py` and the return levels of
  `levels.py`. `pairs.py` has χ, and `cautions.py` the warnings.

Values are on the standard Laplace scale unless it is said otherwise, and the statistical constants
are in `settings.py`.
"""
