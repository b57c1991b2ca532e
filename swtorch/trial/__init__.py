"""From a table to a `Trial`. The design is resolved first, and then the rows are chosen."""
