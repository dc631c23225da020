defaults: [adam_fast, _self_]
name: muon
method: muon
