"""A study's inputs in the user's names and units: bounds, constraints, distributions. No Ax."""
