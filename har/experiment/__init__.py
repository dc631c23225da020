"""One configuration, from data to run folder."""
