# Given after compact-tandem.yaml: the denoiser alone.
model:
  loss:
    class_path: jicd.training.losses.DenoiserLoss
    init_args: {floor: 15}
  optimisation: {rate: 4.0e-4, decay: [1800, 4500]}
trainer:
  default_root_dir: runs/compact-denoiser
  max_steps: 4500
