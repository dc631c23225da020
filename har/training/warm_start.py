"""Starting a network from a trained one's weights, whose classes may differ."""

from dataclasses import replace

import torch

from har.inference.classifier import Classifier


@torch.no_grad()
def copy_weights(start: Classifier, classifier: Classifier) -> None:
    """Copy `start`'s weights into `classifier`, matching their outputs by class name.

    A class that is new keeps its random weights.
    """
    old, new = start.blueprint.classes, classifier.blueprint.classes
    shared = [name for name in new if name in old]
    with torch.random.fork_rng([]):  # one more class shows which axes count the classes
        wider = Classifier(replace(classifier.blueprint, classes=(*new, ""))).state_dict()
    theirs = start.state_dict()
    for name, ours in classifier.state_dict().items():
        values, places = theirs[name].to(ours.device), [torch.arange(size) for size in ours.shape]
        for axis, (size, wider_size) in enumerate(zip(ours.shape, wider[name].shape, strict=True)):
            if size != wider_size:  # some networks hold the classes several times in a row
                blocks = range(wider_size - size)
                rows = [block * len(old) + old.index(c) for block in blocks for c in shared]
                values = values.index_select(
                    axis, torch.tensor(rows, dtype=torch.long).to(ours.device)
                )
                own = [block * len(new) + new.index(c) for block in blocks for c in shared]
                places[axis] = torch.tensor(own, dtype=torch.long)
        ours[torch.meshgrid(*places, indexing="ij") if places else ()] = values
