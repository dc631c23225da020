# Needs a dataset with attitude.
defaults: [standard, _self_]
name: body_frame
frame: body
