"""Imitates Rhubarb Lip Sync 1.14, so that the plug-ins which call it can run synface instead.

A program or plug-in that calls it is a host. See docs/animators.md.
"""
