"""The options: how each is declared and checked, the tables behind them, and the plan that they make.

This package needs only the standard library, so that `--help` loads no NumPy.
"""
