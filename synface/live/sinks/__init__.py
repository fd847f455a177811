"""Where live frames go. A sink only takes them somewhere, and never waits."""
