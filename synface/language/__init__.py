"""Written words, and how they are said."""
