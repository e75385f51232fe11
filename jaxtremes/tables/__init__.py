"""Users' tables: their columns, and the checks at a verb's door."""
