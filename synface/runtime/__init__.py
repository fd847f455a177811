"""Commands at work: the live loop, the player, exports, and when each output is sent."""
