"""Speed, as ratios measured side by side."""

from har.process import set_torch_variables

set_torch_variables()  # as the commands do, before torch is imported
