# Given after compact-tandem.yaml: the codec adapts to the two passes of the denoiser.
model:
  loss:
    class_path: jicd.training.losses.BaseLayerLoss
    init_args: {side_weight: 0, trellis: true, train_denoiser: false}
  optimisation: {rate: 2.5e-4, warm_up: 10, decay: [80, 400]}
data:
  crop: 192
  batch_size: 8
  batches_per_epoch: 400
trainer:
  default_root_dir: runs/compact-joint
  max_steps: 400
  callbacks: null
