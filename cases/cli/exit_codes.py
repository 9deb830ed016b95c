"""What a command's exit code says of how it ended."""

SYSTEM_FAILURE, BAD_INPUT, FAILED_SOLVE, INTERRUPTED = 1, 2, 3, 130
