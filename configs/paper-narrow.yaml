# An eighth of the paper's width and a few minutes on one core: enough to see that the model learns.
seed_everything: 0
model:
  architecture: paper
  shape: {width: 24, enhancement: 4}
  loss:
    class_path: jicd.training.paper_losses.PaperLoss
    init_args: {lmbda: 0.013, noisy_weight: 0.05}
  optimisation: {method: soap, rate: 3.0e-3, warm_up: 20, decay: [280, 340]}
data:
  crop: 128
  batch_size: 4
  batches_per_epoch: 340
  noise: {"awgn:50": 1}
trainer:
  default_root_dir: runs/paper-narrow
  devices: 1
  max_steps: 340
