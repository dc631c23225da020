"""From tables to tracks, and from tracks to takes with their people. Start at `takes`."""
