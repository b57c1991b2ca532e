"""Checks on an analysis, its descriptive numbers, and the notes that they call for."""
