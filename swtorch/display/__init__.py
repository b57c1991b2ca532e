"""Results in words and pictures: text, plots, the report and notebook views."""
