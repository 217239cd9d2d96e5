# The rows of Tables 2 and 3 of Ranjbar Alvar et al. (2022) whose models are trained for one σ.
# Each folder is a ladder from scripts/train_ladder.py.
#
#   jicd tables configs/eval-paper-sigma.yaml -o runs/tables-sigma
data: [$JICD_DATA/cbsd68, $JICD_DATA/kodak24, $JICD_DATA/mcmaster]
codec: paper
anchor: cheng2020+ffdnet
metric: [psnr, ssim]

experiments:
  - title: Trained for σ = 50
    noise: awgn:50
    checkpoint: {paper: runs/paper-sigma50}

  - title: Trained for σ = 25
    noise: awgn:25
    checkpoint: {paper: runs/paper-sigma25}

  - title: Trained for σ = 15
    noise: awgn:15
    checkpoint: {paper: runs/paper-sigma15}
