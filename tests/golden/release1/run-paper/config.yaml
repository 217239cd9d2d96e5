# lightning.pytorch==2.6.6
seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: 32-true
  logger: null
  callbacks:
  - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
    init_args:
      device: null
      use_buffers: false
      decay: 0.5
      update_every_n_steps: 1
      update_starting_at_step: null
      update_starting_at_epoch: null
      multi_avg_fn: null
  fast_dev_run: false
  max_epochs: null
  min_epochs: null
  max_steps: 4
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: null
  enable_checkpointing: null
  enable_progress_bar: null
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: false
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: paper
  enable_autolog_hparams: true
  model_registry: null
model:
  architecture: paper
  loss:
    class_path: jicd.training.paper_losses.PaperLoss
    init_args:
      lmbda: 0.01
      noisy_weight: 0.05
  shape: null
  optimisation:
    method: soap
    rate: 0.0001
    betas:
    - 0.95
    - 0.99
    weight_decay: 0.0
    warm_up: 0
    decay: null
    patience: null
    clip: 1.0
  start_from: paper-start.safetensors
data:
  root: pictures
  noise:
    awgn:25: 1.0
  crop: 64
  batch_size: 2
  augmentation:
    flips: true
    rescale: 0.0
    zoom:
    - 0.55
    - 1.5
    recolour: 0.0
    grey: 0.0
    draw_on: 0.0
  batches_per_epoch: 3
  validation_pictures: 12
  validation_crop: 64
  validation_noise: null
  workers: 0
  memory_gib: 4.0
  seed: 0
save:
  minutes: 5.0
resume: false
ckpt_path: null
weights_only: null
