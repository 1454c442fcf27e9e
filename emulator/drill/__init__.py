"""Drill files: reading, checking and running them."""
