# x is forward, y to the side and z up.
defaults: [standard, _self_]
name: heading_frame
frame: heading
