"""Records in time: their dates, their years, and their clusters of extremes."""
