"""What `dcep check` says of a plant that assembles."""
