"""Scores: one number a row for what is too wide to be a column, which is text, long vectors and ids."""
