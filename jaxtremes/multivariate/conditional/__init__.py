"""The conditional extremes model of Heffernan and Tawn (2004)."""
