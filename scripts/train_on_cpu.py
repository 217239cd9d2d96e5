"""`jicd train`, faster on processors without bfloat16. It takes the same arguments.

    scripts/run python scripts/train_on_cpu.py fit --config CONFIG --data.root PICTURES

Each process uses one core, so give `--trainer.devices` the number of cores.
"""

import sys

import torch
from train.cpu_kernels import kernels

from jicd.errors import JicdError
from jicd.training.command import train

if __name__ == "__main__":
    torch.set_num_threads(1)
    try:
        with kernels():
            train([*sys.argv[1:], "--trainer.accelerator=cpu", "--trainer.precision=32-true"])
    except JicdError as error:
        sys.exit(f"train_on_cpu: {error}")
