"""Tiles and files on a Dask cluster."""
