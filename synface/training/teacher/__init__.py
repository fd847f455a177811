"""The teacher: a head on Whisper's encoder that hears recordings better than the live network."""
