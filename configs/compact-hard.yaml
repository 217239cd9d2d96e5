# The second stage of `compact`, given after compact.yaml: the decoder adapts to true rounding.
model:
  loss:
    class_path: jicd.training.losses.BaseLayerLoss
    init_args: {hard: true}
  optimisation: {rate: 3.0e-4, warm_up: 10, decay: [30, 150]}
data:
  crop: 256
  batch_size: 6
  batches_per_epoch: 150
  seed: 1
trainer:
  default_root_dir: runs/compact-hard
  max_steps: 150
  callbacks: null
