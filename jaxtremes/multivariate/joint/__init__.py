"""What every joint model shares: its rows, its regions and its bootstrap."""
