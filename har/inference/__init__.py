"""Using a trained model. Nothing here imports a reader, Lightning or MLflow.

Start at `model.Model`, which `bundle` saves and loads. It reads recordings into a `timeline`, whose
decoder makes bouts. `labelling` does that for signal that arrives in pieces.
"""
