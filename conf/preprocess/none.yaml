name: none
scale: none
