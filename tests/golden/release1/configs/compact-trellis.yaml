# The second stage of `compact`, given after compact.yaml: the base layer adapts to its trellis.
model:
  loss:
    class_path: jicd.training.losses.BaseLayerLoss
    init_args: {trellis: true}
  optimisation: {rate: 1.5e-4, warm_up: 10, decay: [80, 400]}
data:
  crop: 192
  batch_size: 8
  batches_per_epoch: 400
  seed: 3
trainer:
  default_root_dir: runs/compact-trellis
  max_steps: 400
  callbacks: null
