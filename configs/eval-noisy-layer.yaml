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
    quality: {avif: [2, 2.25, 2.5, 2.75, 3, 3.5, 4]}

  - title: Practical noise
    data: $JICD_DATA/kodak24
    noise: practical
    quality: {avif: [2, 2.5, 3, 3.5, 4, 5, 6]}
    set: {avif.pillow: true} # Here 8 bits of YCbCr serve AVIF better.

  - title: Camera noise
    data: $JICD_DATA/real-noise
    noise: paired
    quality: {avif: [3, 4, 5, 6, 7, 8, 8.4, 8.6]}
