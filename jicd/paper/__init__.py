"""`paper`, the system of Ranjbar Alvar et al. (2022), and its anchor `cheng2020`."""
