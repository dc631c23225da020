"""What is in the data, and what is wrong with it. Start at `auditing`."""
