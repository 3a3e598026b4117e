"""The mathematics: grids, operators, terms, problems and certificates.

Pictures here are contiguous floats of shape (channels, *spatial). A field is (components, channels, *sites).
"""
