"""Where live audio comes from. A source only gets it; the session does all else."""
