"""Where trials run: in `worker` processes, on this machine or on a Ray cluster."""
