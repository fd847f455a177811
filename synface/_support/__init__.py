"""What every other package leans on: compiling, settings files, text and archives."""
