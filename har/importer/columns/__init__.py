"""What a table's columns mean, and their cells as arrays. Start at `layout`."""
