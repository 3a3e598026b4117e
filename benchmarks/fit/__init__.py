"""Refitting the fitted constants. `python -m benchmarks.fit --help` says how."""
