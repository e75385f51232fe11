"""HTML pages that need no network. All text goes through templates that escape it."""
