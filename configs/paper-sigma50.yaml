# The model of Ranjbar Alvar et al. (2022) for white noise of σ = 50, at its lowest rate.
# docs/paper.md explains it, and scripts/train_ladder.py trains every λ.
seed_everything: 0
model:
  architecture: paper
  shape: {width: 192, enhancement: 32}
  loss:
    class_path: jicd.training.paper_losses.PaperLoss
    init_args: {lmbda: 0.0035, noisy_weight: 0.05}
  optimisation: {method: adam, rate: 1.0e-4, betas: [0.9, 0.999], patience: 10}
data:
  crop: 256
  batch_size: 16
  noise: {"awgn:50": 1}
  augmentation: {flips: false}
  workers: 8
trainer:
  default_root_dir: runs/paper-sigma50
  devices: 1
  max_epochs: 300
  precision: 32-true
