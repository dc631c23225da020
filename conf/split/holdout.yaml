name: holdout
every_class: true # swap people until each class is both learnt and tested
