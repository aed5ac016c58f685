"""What lies behind a saving: its parts, the inputs that make it, and how it holds if the model is wrong."""
