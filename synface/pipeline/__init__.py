"""What programs and commands start from: a configuration, and a recogniser made from it."""
