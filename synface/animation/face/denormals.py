"""A guard against denormal numbers, on which arithmetic is slow."""

# Add it to a value that decays towards 0, so that the value stays above the denormal range.
DENORMAL_GUARD = 1e-20
