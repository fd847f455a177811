"""Builds a recogniser from a configuration. Programs and commands both start here."""
