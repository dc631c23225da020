defaults: [standard, _self_]
name: gravity_split
components: linear_gravity
