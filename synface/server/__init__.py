"""What every `synface serve` has, and its WebSocket for voice agents, browsers and games."""
