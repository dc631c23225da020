defaults: [standard, _self_]
name: vertical_horizontal
components: vertical_horizontal
