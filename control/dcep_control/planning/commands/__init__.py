"""From a plan to each step's command, which is checked on the real step."""
