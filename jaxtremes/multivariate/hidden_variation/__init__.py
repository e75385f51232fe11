"""Hidden regular variation: extrapolation along a ray."""
