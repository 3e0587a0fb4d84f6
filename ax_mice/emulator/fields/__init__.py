"""Emulators of curves and fields: one grid, a registration of moving features, and a basis."""
