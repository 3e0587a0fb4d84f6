"""Outputs that are formulas of other outputs."""
