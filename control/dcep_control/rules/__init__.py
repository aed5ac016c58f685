"""Rule-based control, which knows equipment by its role."""
