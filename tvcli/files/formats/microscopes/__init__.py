"""Microscopes' own files and HDF5, which are only read. Each module is an adapter over one library."""
