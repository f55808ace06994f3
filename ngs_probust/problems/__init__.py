"""The models that users state, with `solve` and `steps`."""
