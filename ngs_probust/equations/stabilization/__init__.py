"""Stabilisations for convection that outweighs the viscosity. Each is a choice of the user that yields terms."""
