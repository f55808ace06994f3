"""Mesh files: one format in each file, and what the readers share."""
