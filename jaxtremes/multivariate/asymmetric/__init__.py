"""The asymmetric logistic law, in which subsets of the columns are extreme together."""
