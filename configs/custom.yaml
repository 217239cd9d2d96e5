# Your own model, trained to decode the clean picture from a noisy one. docs/training.md explains it.
#
#   jicd train fit --config configs/custom.yaml --model.architecture mine:Net --data.root PICTURES
#   jicd export runs/custom/last.ckpt -o w.safetensors
#   jicd eval --data TEST --noise awgn:25 --codec net=mine:Net --checkpoint net=w.safetensors -o OUT
#
# `--model.shape "{N: 128, M: 192}"` gives the class its arguments.
seed_everything: 0
model:
  loss:
    class_path: jicd.training.losses.RateDistortionLoss
    init_args: {lmbda: 0.013}
  optimisation: {method: adam, rate: 1.0e-4, betas: [0.9, 0.999], patience: 10}
data:
  crop: 256
  batch_size: 16
  noise: awgn:25
  workers: 8
trainer:
  default_root_dir: runs/custom
  devices: 1
  max_epochs: 300
  precision: 32-true
