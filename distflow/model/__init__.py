"""Instances, settings and results as flat arrays. Imports no solver."""
