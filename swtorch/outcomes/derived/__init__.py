"""Numbers that are derived from times to event and from ranks, so that the equations can compare their means."""
