# For a device that is not worn as in training. Nothing depends on how it is turned.
defaults: [standard, _self_]
name: any_orientation
components: motion
