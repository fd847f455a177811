"""Holds the Blender add-on. `synface blender` copies it out, and only Blender imports it."""
