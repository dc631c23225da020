"""Run by test_ray.py, with only loopback: a search on two Ray nodes, of which one is killed."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

from ray.cluster_utils import Cluster


def main(home, scratch, arguments):
    cluster, nodes = Cluster(), {}
    options = {"resources": {"TPU": 0}, "object_store_memory": 100 * 2**20}
    cluster.add_node(num_cpus=0, include_dashboard=False, **options)
    for name in "ab":
        (scratch / name).mkdir()
        os.environ["TMPDIR"] = str(scratch / name)
        nodes[name] = cluster.add_node(num_cpus=1, **options)
    del os.environ["TMPDIR"]

    # The search alone sees its workspace at this path. To the nodes it is an empty folder.
    seen_as = scratch / "workspace"
    seen_as.mkdir()
    mount = shlex.join(["mount", "--bind", str(home), str(seen_as)])
    search = shlex.join([sys.executable, "-m", "har.sweep", *arguments])
    command = subprocess.Popen(
        ["unshare", "--mount", "sh", "-c", f"{mount} && exec {search}"],
        env=os.environ | {"RAY_ADDRESS": cluster.address, "HAR_HOME": str(seen_as)},
    )
    try:
        while not (cut := trial_in_its_third_epoch(scratch / "b")):
            assert command.poll() is None, "the search ended before node b had trained"
            time.sleep(0.02)
        cluster.remove_node(nodes["b"], allow_graceful=False)
        print(f"KILLED DURING {cut}", flush=True)
        return command.wait()
    finally:
        command.kill()
        cluster.shutdown()


def trial_in_its_third_epoch(node):
    for history in node.glob("har-*/*/fits/*/history.json"):
        if len(json.loads(history.read_text())["epochs"]) >= 2:
            return json.loads((history.parents[2] / "result.json").read_text())["id"]
    return None


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]))
