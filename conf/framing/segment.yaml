# A whole labelled span is one example. The network reads crops of it, and their votes are averaged.
name: segment
length_s: 5.12
hop_s: 2.56
fill: stretch # a shorter span is slowed down to fill the crop; `context` adds the signal around it
