"""Fuzz targets for every parser. docs/limits.md says how to run them."""
