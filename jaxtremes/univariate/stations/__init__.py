"""The single-site verbs for a long table of stations, each of which is fitted alone."""
