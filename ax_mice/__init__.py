"""Choose simulator runs through Ax."""
