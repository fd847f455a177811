"""Lips for voice agents. Each module needs the extra of its name. See docs/agents.md."""
