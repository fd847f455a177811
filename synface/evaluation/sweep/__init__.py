"""Implements `synface sweep`, which scores the decoder at each point of a grid of settings.

The network runs only once, and its output is decoded again for each point.
"""
