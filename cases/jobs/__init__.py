"""What each command does: it opens a case, checks it, and passes its data from step to step."""
