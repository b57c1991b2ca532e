"""From a table to a `Trial`. The design is settled first, and then the rows are chosen."""
