"""From dates, ticks and stamps to seconds on an even clock."""
