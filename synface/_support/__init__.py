"""Utilities that all other packages use: compilation, settings files, text files and archives."""
