"""Warn of what can be read, but probably does not mean what it says. Nothing is changed here."""
