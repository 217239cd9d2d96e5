"""The names by which configs choose a loss of `paper` or `cheng2020`."""

from jicd.paper.losses import Cheng2020Loss, PaperLoss

__all__ = ["Cheng2020Loss", "PaperLoss"]
