"""Other voices, rooms, lines and sounds, made from the corpus while training runs."""
