defaults: [standard, _self_]
name: none
scale: none
