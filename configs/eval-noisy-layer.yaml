# Both layers of `compact` against AVIF of the noisy picture, from about 0.5 to 4 bpp.
#
#   jicd tables configs/eval-noisy-layer.yaml -o runs/noisy-tables --jobs -1
#
# AVIF's rate leaps once its steps are fine enough to code the noise, so its points are close there.
codec: compact
anchor: avif
keep: noisy
metric: [psnr, ssim]
noise-bpp: [0.25, 0.5, 1, 2, 3, 3.6]

experiments:
  - title: White noise
    data: $JICD_DATA/kodak24
    noise: awgn:25
    quality: {avif: [3, 3.25, 3.5, 3.75, 4, 4.5]}

  - title: Practical noise
    data: $JICD_DATA/kodak24
    noise: practical
    quality: {avif: [3.5, 4, 4.5, 5, 5.5, 6, 6.5]}

  - title: Camera noise
    data: $JICD_DATA/real-noise
    noise: paired
    quality: {avif: [4, 5, 6, 7, 7.5, 8, 8.4]}
