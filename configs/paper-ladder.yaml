# The shipped ladder of `paper`: the variable-σ model, narrow enough for a CPU.
# scripts/train_paper_on_cpu.py sets λ, the crops and the schedule of each stage.
seed_everything: 0
model:
  architecture: paper
  shape: {width: 48, latent: 128, side: 32, enhancement: 8}
  linear_start: true
  loss:
    class_path: jicd.training.paper_losses.PaperLoss
    init_args: {lmbda: 0.0483, noisy_weight: 0.05, rounded: true, noisy_lmbda: 0.0067}
  optimisation: {method: soap, rate: 1.0e-3, warm_up: 30}
data:
  crop: 128
  batch_size: 8
  batches_per_epoch: 1000
  noise: {"awgn:15": 1, "awgn:25": 1, "awgn:50": 1}
  augmentation: {detailed: 0.5, rescale: 0.45, zoom: [0.55, 1.3], recolour: 0.3, grey: 0.04}
trainer:
  default_root_dir: runs/paper-ladder
  devices: 1
  max_steps: 32000
  log_every_n_steps: 25
