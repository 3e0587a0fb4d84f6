"""Scripts that run in the peers' environments, where ax_mice cannot be imported."""
