"""The face around the lips: blinks, gaze, brows and head, by rule and from the voice."""
