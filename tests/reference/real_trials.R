# The reference values of tests/analysis/test_real_trials.py: least squares on the cell means, and clubSandwich.
suppressPackageStartupMessages(library(clubSandwich))
data_file <- function(name) file.path(Sys.getenv("SWTORCH_DATA"), name)

# `rows` has the columns y, cluster, period (numbered from 1) and treated.
answers <- function(name, rows) {
  start <- tapply(ifelse(rows$treated, rows$period, Inf), rows$cluster, min)
  cells <- aggregate(y ~ cluster + period + treated, rows, mean)
  cells$duration <- factor(pmax(cells$period - start[as.character(cells$cluster)] + 1, 0))

  constant <- lm(y ~ treated + factor(period), cells)
  test <- function(type) coef_test(constant, type, cluster = cells$cluster, coefs = "treatedTRUE")
  errors <- sapply(c("CR0", "CR2", "CR3"), function(type) test(type)$SE)

  by_duration <- lm(y ~ duration + factor(period), cells)
  weights <- startsWith(names(coef(by_duration)), "duration") / (nlevels(cells$duration) - 1)
  variance <- weights %*% as.matrix(vcovCR(by_duration, cells$cluster, "CR3")) %*% weights
  values <- c(test("CR0")$beta, errors, test("CR2")$df_Satt, weights %*% coef(by_duration), sqrt(variance))
  cat(name, sprintf("%.9f", values), "\n")
}

dots <- subset(read.csv(data_file("dots99_uganda.csv")), period != "Buffer period")
answers("dots99_uganda.csv", with(dots, data.frame(
  y = treated_successfully == "Yes", cluster = facility, period = month, treated = period == "Intervention"
)))

dots$y <- as.numeric(dots$treated_successfully == "Yes")
dots$treated <- as.numeric(dots$period == "Intervention")
mixed <- lme4::lmer(y ~ treated + factor(month) + (1 | facility) + (1 | facility:month), dots)
for (type in c("CR2", "CR3")) {
  found <- coef_test(mixed, type, cluster = dots$facility, coefs = "treated")
  cat("lme4", type, sprintf("%.7f", c(found$beta, found$SE, found$df_Satt)), "\n")
}
print(as.data.frame(lme4::VarCorr(mixed))[c("grp", "vcov")])

dots_cells <- aggregate(cbind(y, n = 1) ~ facility + month + treated, dots, sum)
for (family in list(quasipoisson(), quasibinomial())) {
  for (weight in list(1 + 0 * dots_cells$n, dots_cells$n)) {
    model <- glm(y / n ~ treated + factor(month), family, dots_cells, weight, control = glm.control(epsilon = 1e-13))
    error <- sqrt(sandwich::vcovCL(model, dots_cells$facility, type = "HC0", cadjust = FALSE)["treated", "treated"])
    cat("glm", family$link, sprintf("%.8f", c(exp(coef(model)[["treated"]]), error)), "\n")
  }
}

wards <- subset(readxl::read_excel(data_file("haines_wards.xlsx")), study1 == 1)
answers("haines_wards.xlsx", with(wards, data.frame(
  y = los_greater_elos, cluster = ward, period = block, treated = no_we_exposure == 1
)))

cict <- read.csv(data_file("cict_panel.csv"))
answers("cict_panel.csv", with(cict, data.frame(
  y = mean_perc_filled_assigned_manual, cluster = Zip, period = as.integer(factor(week)),
  treated = condition == "Automated CICT"
)))
