"""What every model of one tail shares: its questions, and how they are answered."""
