"""The run folder is the record; MLflow shows it."""
