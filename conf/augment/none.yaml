# Every change is off. Setting one, as in `augment.jitter.sigma=0.05`, switches it on.
name: none
copies: 1 # changed versions of each example per epoch, once any change is on
stretch: { limit: 0.0, exempt: [] }
time_warp: { sigma: 0.0, exempt: [] }
permutation: { pieces: 1, shortest: 0.3, exempt: [] }
rotation: { max_deg: 0.0, wild_share: 0.0, exempt: [] }
mirror: { share: 0.0, axis: x, exempt: [] }
scaling: { sigma: 0.0, exempt: [] }
magnitude_warp: { sigma: 0.0, exempt: [] }
jitter: { sigma: 0.0, exempt: [] }
splice: { share: 0.0, exempt: [] }
device: { copies: 0, strength: 1.0 } # each recording again, as other devices would make it
balance: { share: 0.0, method: augment }
