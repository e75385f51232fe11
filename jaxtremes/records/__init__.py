"""Records in time: their dates, pace, seasons, years and clusters. Only this layer knows dates."""
