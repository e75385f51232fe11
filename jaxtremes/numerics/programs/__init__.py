"""Compiled programs that outlive their process, so that a later one neither traces nor compiles."""
