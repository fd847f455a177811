"""Corpus preparation and training. Only this package imports torch."""
