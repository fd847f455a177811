"""Scripts that make the files which synface ships: fitted tables, pictures and the demo clip."""
