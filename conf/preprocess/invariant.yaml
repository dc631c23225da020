# The same however the device is turned.
defaults: [standard, _self_]
name: invariant
components: invariant
