"""Pages for people: what is in the data, and how runs compare."""
