# Windows in which every sample keeps its own label.
name: stream
length_s: 5.0
hop_s: 2.5
