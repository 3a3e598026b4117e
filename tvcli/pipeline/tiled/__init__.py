"""Frames that are solved in overlapping tiles."""
