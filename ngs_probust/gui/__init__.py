"""Mesh studies in the netgen GUI."""
