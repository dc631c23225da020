"""What every step of the importer shares: the mapping file, names, limits and messages."""
