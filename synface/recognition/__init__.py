"""Recognises phones in audio: features, the network, the Viterbi decoder and confidence.

Start reading at `engine.py`, which takes audio through all of them.
"""
