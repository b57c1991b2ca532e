"""Cross-fitted predictions of the outcome from baseline covariates."""
