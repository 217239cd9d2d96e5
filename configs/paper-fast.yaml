# The variable-σ model at full width on one GPU, by the faster recipe of the shipped ladder.
# It has never been run to its end. docs/paper.md explains it.
seed_everything: 0
model:
  architecture: paper
  shape: {width: 192, enhancement: 12}
  linear_start: true
  loss:
    class_path: jicd.training.paper_losses.PaperLoss
    init_args: {lmbda: 0.013, noisy_weight: 0.05, rounded: true, noisy_lmbda: 0.0067}
  optimisation: {method: soap, rate: 3.0e-4, warm_up: 300, decay: [30000, 50000]}
data:
  crop: 256
  batch_size: 16
  batches_per_epoch: 1000
  noise: {"awgn:15": 1, "awgn:25": 1, "awgn:50": 1}
  augmentation: {detailed: 0.5, rescale: 0.45, zoom: [0.55, 1.3], recolour: 0.3, grey: 0.04}
  workers: 8
trainer:
  default_root_dir: runs/paper-fast
  devices: 1
  max_steps: 50000
  precision: 32-true
