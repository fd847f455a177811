"""From phone events to mouth poses and rig weights."""
