"""The sources of live audio. A source only fetches it, and the session does everything else."""
