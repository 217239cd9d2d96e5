# The anchor of Ranjbar Alvar et al. (2022): a plain codec, trained on clean pictures.
# docs/paper.md explains it, and scripts/train_ladder.py trains every λ.
seed_everything: 0
model:
  architecture: cheng2020
  shape: {width: 192}
  loss:
    class_path: jicd.training.paper_losses.Cheng2020Loss
    init_args: {lmbda: 0.0035}
  optimisation: {method: adam, rate: 1.0e-4, betas: [0.9, 0.999], patience: 10}
data:
  crop: 256
  batch_size: 16
  noise: {none: 1}
  augmentation: {flips: false}
  workers: 8
trainer:
  default_root_dir: runs/cheng2020
  devices: 1
  max_epochs: 300
  precision: 32-true
