# lme4 and clubSandwich on the simulated cohorts: python tests/reference/cohorts.py | Rscript tests/reference/cohorts.R
suppressPackageStartupMessages({
  library(lme4)
  library(clubSandwich)
})

all_rows <- read.csv(file("stdin"))
for (name in unique(all_rows$case)) {
  rows <- subset(all_rows, case == name)
  rows$treated <- as.numeric(rows$period >= rows$start)
  rows$block <- interaction(rows$stratum, rows$period, drop = TRUE)
  model <- lmer(y ~ treated + block + (1 | cluster) + (1 | cluster:period) + (1 | individual), rows,
    control = lmerControl(optimizer = "bobyqa")
  )
  cr2 <- coef_test(model, "CR2", cluster = rows$cluster, coefs = "treated")
  cr3 <- coef_test(model, "CR3", cluster = rows$cluster, coefs = "treated")
  table <- as.data.frame(VarCorr(model))
  variance <- as.list(setNames(table$vcov, table$grp))
  shared <- variance$cluster + variance$`cluster:period`
  own <- variance$individual + variance$Residual
  numbers <- c(
    effect = cr2$beta, cr2 = cr2$SE, df = cr2$df_Satt, cr3 = cr3$SE,
    icc = shared / (shared + own), cac = variance$cluster / shared, iac = variance$individual / own
  )
  cat(name, sprintf("%s=%.7g", names(numbers), numbers), "\n")
}
