"""Case folders, the jobs that run on them, and the command line."""
