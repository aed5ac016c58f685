"""From the columns of a log to quantities."""
