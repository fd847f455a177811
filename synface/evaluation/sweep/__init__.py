"""`synface sweep`: one pass of the network, and a decoding for each point of a grid."""
