"""Helpers that know nothing of trials."""
