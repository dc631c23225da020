defaults: [standard, _self_]
name: per_example
scale: example
