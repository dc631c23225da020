"""What the commands share: arguments, errors, progress and summaries."""
