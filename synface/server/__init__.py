"""What all `synface serve` commands share, and the WebSocket for agents, browsers and games."""
