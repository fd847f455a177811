"""`synface serve websocket`: audio in, lips out, for voice agents, browsers and games."""
