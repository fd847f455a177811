"""Scripts that install, check and inspect synface. Each one's docstring says how to run it."""
