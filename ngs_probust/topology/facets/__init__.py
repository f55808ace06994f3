"""The facets of a mesh, as their cells see them.

`measures` integrates over them, `sides` evaluates at points on them, and `polynomials` takes means and jumps.
"""
