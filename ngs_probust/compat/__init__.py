"""All that wraps NGSolve's methods or relies on its insides. `selfcheck` tells if a new NGSolve has changed them."""
