"""Linear regressions from sums over the rows, which are taken in torch on the analysis's device."""
