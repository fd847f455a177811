"""Training the speaker detector on simulated scenes."""
