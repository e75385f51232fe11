"""Additive regression for any family: formulas, splines, penalised likelihood, posterior."""
