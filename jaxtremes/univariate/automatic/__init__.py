"""`fit_tail`: a tail model that needs no choices."""
