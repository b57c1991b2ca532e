"""What an analysis returns: effects, tests, tables, plots and files."""
