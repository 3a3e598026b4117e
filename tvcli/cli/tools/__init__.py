"""The commands that solve nothing: degrade, compare, info and algorithms."""
