"""From predictions to estimates with their variances, and randomization inference."""
