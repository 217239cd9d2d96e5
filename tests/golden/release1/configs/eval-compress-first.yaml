# The denoised layer of `compact` against AVIF followed by denoising, which is the order of the
# anchor in Table 2 of Ranjbar Alvar et al. (2022).
#
#   jicd tables configs/eval-compress-first.yaml -o runs/compress-first --jobs -1
#
# AVIF's rate leaps once its steps are fine enough to code the noise, so it has more points there.
data: $JICD_DATA/kodak24
codec: compact
anchor: avif+ffdnet
metric: [psnr, ssim]

experiments:
  - title: Compressing first
    noise: [awgn:25, awgn:15, awgn:50, practical]
    quality: {avif: [1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8]}
