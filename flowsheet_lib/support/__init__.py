"""What everything else stands on: errors, units of measure, file readers and workers."""
