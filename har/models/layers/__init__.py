"""Layers that several networks share.

`block`, `conv` and `norm` are fast on CPUs, and share one layout, (time, rows, channels). With time
first, a Fourier transform over time is a single matrix product; with channels last, batch norm and
pooling run their vectorised kernels. Nothing is transposed between them.
"""
