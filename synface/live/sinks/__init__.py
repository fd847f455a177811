"""The receivers of live frames. A sink only passes them on, and never blocks."""
