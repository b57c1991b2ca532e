# The reference values of tests/outcomes/test_real_data.py, and the file of tests/outcomes/test_reading.py.
library(survival)
data_file <- function(name) read.csv(file.path(Sys.getenv("SWTORCH_DATA"), name))
show <- function(name, values) cat(name, sprintf("%.9f", values), "\n")

stroke <- data_file("ist_wedge.csv.gz")
cox <- function(rows) {
  model <- coxph(Surv(time, event) ~ treated + strata(period), rows, cluster = cluster)
  c(coef(model), sqrt(vcov(model)))
}
show("Cox", cox(stroke))
show("Cox, by months", cox(transform(stroke, time = ceiling(time / 30))))

# Treated against control in each period that has both, and then the plain mean.
by_period <- sapply(2:6, function(own) {
  rows <- subset(stroke, period == own)
  curves <- survfit(Surv(time, event) ~ treated, rows)
  ranks <- wilcox.test(rows$status6[rows$treated == 1], rows$status6[rows$treated == 0], exact = FALSE)
  c(
    diff(summary(curves, times = 150)$surv),
    diff(summary(curves, rmean = 150)$table[, "rmean"]),
    ranks$statistic / prod(table(rows$treated[!is.na(rows$status6)]))
  )
})
show("survival, restricted mean, win probability", rowMeans(by_period))

bladder <- data_file("eortc_bladder.csv.gz")
incidence <- summary(survfit(Surv(surtime, factor(status)) ~ 1, bladder), times = c(180, 730, 2500))
show("recurrence", incidence$pstate[, 2])
show("its standard errors", incidence$std.err[, 2])

set.seed(1)
wards <- data.frame(ward = rep(1:6, each = 12), month = rep(1:4, 18))
wards$start <- 2 + wards$ward %% 3
wards$days <- round(rexp(72, 0.1), 1)
wards$end <- factor(sample(0:2, 72, TRUE), 0:2, c("still in", "discharge", "death"))
wards$stay <- Surv(wards$days, wards$end == "discharge")
wards$states <- Surv(wards$days, wards$end)
wards$spell <- Surv(0 * wards$days, wards$days + 1, wards$end == "death")
wards$grade <- factor(sample(c("poor", "fair", "good"), 72, TRUE), c("poor", "fair", "good"), ordered = TRUE)
saveRDS(wards, "tests/outcomes/wards.rds")
