"""A result as a page to hand in."""
