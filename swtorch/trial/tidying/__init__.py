"""From a table as it was recorded to one with a cluster, a period and a start in every row."""
