# Rates, splines and delays from glm and lm: python tests/reference/scales.py | Rscript tests/reference/scales.R
suppressPackageStartupMessages({
  library(clubSandwich)
  library(splines)
})

rows <- read.csv(file("stdin"))
rows$duration <- pmax(rows$period - rows$start + 1, 0)
rows$treated <- as.numeric(rows$duration > 0)
exact <- glm.control(epsilon = 1e-13)

# The mean of the rows of `weights` times the coefficients that start with "effect", and its standard error.
show <- function(name, model, cluster, weights, type = "CR0") {
  own <- startsWith(names(coef(model)), "effect")
  weights <- colMeans(as.matrix(weights))
  variance <- weights %*% as.matrix(vcovCR(model, cluster, type))[own, own] %*% weights
  cat(name, sprintf("%.9f", c(weights %*% coef(model)[own], sqrt(variance))), "\n")
}

rows$effect <- rows$treated
show("rate ratio", glm(y ~ effect + factor(period) + offset(log(time)), poisson, rows, control = exact), rows$cluster, 1)
cells <- aggregate(cbind(y, time, n = 1) ~ cluster + period + duration + treated, rows, sum)
cells$effect <- cells$treated
show("rate difference", lm(y / time ~ effect + factor(period), cells), cells$cluster, 1, "CR3")

for (knots in 3:4) {
  inner <- seq(1, 7, length.out = knots)[-c(1, knots)]
  curve <- function(duration) cbind(1, ns(duration, knots = inner, Boundary.knots = c(1, 7)))
  cells$effect <- cells$treated * curve(cells$duration)
  model <- lm(y / n ~ effect + factor(period), cells)
  show(paste("spline", knots, "mean"), model, cells$cluster, curve(1:7), "CR3")
  show(paste("spline", knots, "at 2"), model, cells$cluster, curve(2), "CR3")
}
rows$effect <- rows$treated * curve(rows$duration)
model <- glm(y ~ effect + factor(period) + offset(log(time)), poisson, rows, control = exact)
show("rate ratio, spline 4, from 3 on", model, rows$cluster, curve(3:7))

cells$effect <- cbind(cells$duration == 1, cells$duration == 2, cells$duration > 2) * 1
show("delay 2", lm(y / n ~ effect + factor(period), cells), cells$cluster, t(c(0, 0, 1)), "CR3")
