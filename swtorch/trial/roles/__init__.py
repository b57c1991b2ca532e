"""What each column that has a role says about the trial: its layout, its starts and its outcomes."""
