"""A plug-in for VTube Studio, whose Live2D models take no OSC."""
