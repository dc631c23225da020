# Gül and Schönpflug's table of losses.
# To shorten it, lower `sweep.fidelity`: that moves the switch too.
mode: compare
base: [paper=gul]
objective: val/balanced_accuracy
space:
  model: { choices: [gul_s2s, gul_attention] }
  losses:
    variants:
      plain: [loss=ce]
      weighted: [loss=class_balanced, loss.beta=0.9999]
      focal: [loss=focal, loss.gamma=0.5, loss.switch_epoch=50]
      both: [loss=class_balanced_focal, loss.beta=0.9999, loss.gamma=0.5, loss.switch_epoch=50]
