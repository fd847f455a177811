"""Scripts that make the files which ship with synface. Run each as `python -m tools.NAME`."""
