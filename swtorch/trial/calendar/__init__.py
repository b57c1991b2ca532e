"""The periods of a trial: their labels, their order and their dates."""
