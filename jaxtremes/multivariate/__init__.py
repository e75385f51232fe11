"""Margins, dependence summaries and models of joint tails."""
