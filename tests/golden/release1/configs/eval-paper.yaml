# Tables 2 to 5 of Ranjbar Alvar et al. (2022), for one model that is not told σ.
#
#   jicd tables configs/eval-paper.yaml -o runs/tables
#   jicd tables configs/eval-paper.yaml -o runs/tables --codec paper --checkpoint paper=LADDER \
#       --anchor cheng2020+ffdnet
#
# The second is the paper's own comparison. Its fourth column is the JPEG AI test set.
data: [$JICD_DATA/cbsd68, $JICD_DATA/kodak24, $JICD_DATA/mcmaster]
codec: compact
anchor: avif+ffdnet
metric: [psnr, ssim]

experiments:
  - title: Denoising (Tables 2 and 3)
    noise: [awgn:50, awgn:25, awgn:15, practical]

  - title: Reconstructing the noisy input (Tables 4 and 5)
    noise: practical
    keep: noisy
