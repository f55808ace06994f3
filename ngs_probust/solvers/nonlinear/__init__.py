"""Newton's method, and the ways to a start from which it converges."""
