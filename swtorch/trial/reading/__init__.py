"""Find a column, and read its cells as numbers, labels, ids or covariates."""
