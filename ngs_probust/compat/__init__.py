"""All that wraps NGSolve's methods or relies on its insides."""
