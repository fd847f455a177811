"""`synface app`: the microphone to an avatar, with all of it set up on the page."""
