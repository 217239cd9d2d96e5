# The anchor of the shipped ladder of `paper`: as wide, by the same recipe, on clean pictures.
# scripts/train_paper_on_cpu.py sets λ, the crops and the schedule of each stage.
seed_everything: 0
model:
  architecture: cheng2020
  shape: {width: 48, latent: 128, side: 32}
  linear_start: true
  loss:
    class_path: jicd.training.paper_losses.Cheng2020Loss
    init_args: {lmbda: 0.025, rounded: true}
  optimisation: {method: soap, rate: 1.0e-3, warm_up: 30}
data:
  crop: 128
  batch_size: 8
  batches_per_epoch: 1000
  noise: {none: 1}
  augmentation: {detailed: 0.5, rescale: 0.45, zoom: [0.55, 1.3], recolour: 0.3, grey: 0.04}
trainer:
  default_root_dir: runs/cheng2020-ladder
  devices: 1
  max_steps: 32000
  log_every_n_steps: 25
