"""From the bytes of a file to a table. Nothing here knows of trials."""
