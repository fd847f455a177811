"""From recognised phones to what an avatar shows: the lips, the living face, and models."""
