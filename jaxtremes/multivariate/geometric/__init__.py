"""Geometric extremes (Wadsworth and Campbell 2024): gamma radii whose rate is a gauge."""
