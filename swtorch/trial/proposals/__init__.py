"""Guess the roles of columns, for `swtorch init`. Structure finds the designs, and names choose among them."""
