"""The terms of the equations, one in each file. A term states its integrals and knows no solver."""
