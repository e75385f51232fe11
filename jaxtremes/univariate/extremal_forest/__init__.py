"""The extremal random forest: a generalized Pareto likelihood weighted by a forest."""
