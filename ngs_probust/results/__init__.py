"""Solutions and steps, and what users measure on them."""
