"""Turn the result files into the tables and figures of the manual. Nothing here runs a study."""
