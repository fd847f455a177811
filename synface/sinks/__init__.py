"""Where events and lip frames go."""
