"""Descriptive tables of a trial. None holds a single row of the data."""
