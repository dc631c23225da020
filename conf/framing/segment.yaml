# A whole labelled span is one example. The network reads crops of it, and their votes are averaged.
name: segment
length_s: 5.12
hop_s: 2.56
fill: context # a shorter span gets the signal around it; `stretch` slows it down instead
