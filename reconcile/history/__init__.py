"""From a historian's exports to a table on a time grid."""
