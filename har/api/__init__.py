"""`har.fit` and `har.tune`: the commands' jobs on objects. docs/python.md is the manual."""
