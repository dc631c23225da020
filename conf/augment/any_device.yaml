# Imitates other devices. Unlike the other options, it adds to the model's own augmentation.
defaults: [none, _self_]
name: any_device
device: { copies: 2 }
