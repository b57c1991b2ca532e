"""What an analysis returns, and its saved form. `display` puts it into words."""
