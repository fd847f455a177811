"""Drives VTube Studio as a plug-in over its WebSocket API, since it takes no OSC."""
