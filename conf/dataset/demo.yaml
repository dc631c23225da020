# Simulated: it needs no download, and its scores mean nothing.
name: demo
classes: null
