"""The one place that reads users' files, as people really save and type them."""
