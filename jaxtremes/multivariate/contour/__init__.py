"""Environmental contours of two to four variables, from a serially dependent record.

`fit.py` fits the tail of the record's projection on each of many directions, `polytope.py` makes
the convex region under their return levels, and `design_point.py` searches that region for the
worst response. `result.py` puts these together for the user.
"""
