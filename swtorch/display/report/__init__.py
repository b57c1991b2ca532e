"""The report: its content as `blocks`, which `html` and `word` both write."""
