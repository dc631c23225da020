defaults: [none, _self_]
name: adasyn
balance: { share: 0.35, method: adasyn }
