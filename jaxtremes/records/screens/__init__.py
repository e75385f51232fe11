"""Tests of a record's values that need no model, each made on many records at once.

Each takes a matrix with a row for each record: a column of a table, a station or a grid cell.
Missing values are NaN, and a lower tail has been negated, so the extremes are the large values.
"""
