"""The fields of a flow, its terms and constraints, and their sum M x' + L x + N(x) = b."""
