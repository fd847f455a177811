"""Turns text into phones: it reads scripts, dictionaries and labels, and pronounces words."""
