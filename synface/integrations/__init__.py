"""Lips for voice agents. `pipecat` and `livekit` each need the extra of that name."""
