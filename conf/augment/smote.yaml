defaults: [none, _self_]
name: smote
balance: { share: 0.35, method: smote }
