"""The live core: a `Session` for each voice, its sinks, and `run`."""
