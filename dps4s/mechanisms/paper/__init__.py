"""The mechanisms of the DP-S4S paper, and those that it compares with."""
