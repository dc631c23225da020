# Bevilacqua et al.'s study of one, two and three devices, with a model per group of activities.
# DSADS stands in for their private recordings: arms and legs for feet and shins, the torso for the
# lumbar device, and four groups of like activities for the groups of exercises.
mode: compare
base: [paper=bevilacqua]
space:
  group:
    variants:
      walks:
        - dataset.classes=[walking,treadmill_flat,treadmill_inclined,walking_upstairs,walking_downstairs]
      postures: ["dataset.classes=[sitting,standing,laying,laying_on_side,standing_in_lift]"]
      machines: ["dataset.classes=[stepper,cross_trainer,cycling_horizontal,cycling_vertical,rowing]"]
      free: ["dataset.classes=[moving_in_lift,running,jumping,basketball]"]
  devices:
    variants:
      torso: ["dataset.placements=[torso]"]
      right_arm: ["dataset.placements=[right_arm]"]
      left_arm: ["dataset.placements=[left_arm]"]
      right_leg: ["dataset.placements=[right_leg]"]
      left_leg: ["dataset.placements=[left_leg]"]
      arms: ["dataset.placements=[right_arm,left_arm]"]
      legs: ["dataset.placements=[right_leg,left_leg]"]
      right: ["dataset.placements=[right_arm,right_leg]"]
      left: ["dataset.placements=[left_arm,left_leg]"]
      arms_torso: ["dataset.placements=[right_arm,left_arm,torso]"]
      legs_torso: ["dataset.placements=[right_leg,left_leg,torso]"]
      right_torso: ["dataset.placements=[right_arm,right_leg,torso]"]
      left_torso: ["dataset.placements=[left_arm,left_leg,torso]"]
