"""What is fitted for each kind of equipment, and to which rows."""
