"""The least-squares problem of an interval, in which the mill may be moving or stopped."""
