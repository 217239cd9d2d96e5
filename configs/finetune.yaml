# Tunes the shipped model's base layer to your pictures and noise. docs/training.md explains it.
#
#   jicd train fit --config configs/finetune.yaml --data.root PICTURES --data.noise camera:4-10
#   jicd train fit --config configs/finetune.yaml --data.root PAIRS --data.noise paired
seed_everything: 0
model:
  architecture: compact
  start_from: compact
  loss: jicd.training.losses.BaseLayerLoss
  optimisation: {method: soap, rate: 1.5e-4, warm_up: 30, decay: [100, 400]}
data:
  crop: 128
  batch_size: 8
  batches_per_epoch: 100
  noise: sensor
  workers: 4
trainer:
  default_root_dir: runs/finetune
  devices: 1
  max_steps: 400
  log_every_n_steps: 10
