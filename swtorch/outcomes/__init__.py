"""Kinds of outcome, with their checks for too few events, and missing outcomes."""
