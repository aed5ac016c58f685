"""Work that runs in other processes, and how users' objects and code travel there."""
