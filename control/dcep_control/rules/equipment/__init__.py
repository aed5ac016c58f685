"""The rules for each kind of equipment, as expressions. Every rule-based controller shares them."""
