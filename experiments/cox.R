# Cox's model with a baseline hazard for each period, and a variance that is robust to clustering. Each line of standard
# input is "plain" or "adjusted" and a CSV file. The answer is the log hazard ratio and its standard error.
library(survival)

effect <- function(kind, path) {
  rows <- read.csv(path)
  covariates <- if (kind == "adjusted") grep("^x[0-9]+$", names(rows), value = TRUE)
  formula <- reformulate(c("treated", covariates, "strata(period)"), quote(Surv(time, y == 1)))
  model <- coxph(formula, rows, cluster = cluster)
  c(coef(model)[["treated"]], sqrt(vcov(model)["treated", "treated"]))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  answer <- tryCatch(
    sprintf("%.17g", suppressWarnings(effect(sub(" .*", "", line), sub("^[a-z]+ ", "", line)))),
    error = function(problem) c("error", gsub("\\s+", " ", conditionMessage(problem)))
  )
  cat(answer, "\n")
  flush(stdout())
}
