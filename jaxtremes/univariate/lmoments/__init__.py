"""Laws of annual maxima, fitted by their L-moments."""
