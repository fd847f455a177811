"""`synface app`, which drives an avatar from the microphone and is set up entirely on its page."""
