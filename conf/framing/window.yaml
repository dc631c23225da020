name: window
length_s: 2.56
hop_s: 1.28
