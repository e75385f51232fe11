"""The law of a year's extremes, from annual maxima or from a record's events."""
