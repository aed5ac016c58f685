"""A whole plant against its log: fitted, replayed, scored and checked."""
