# The mixed model that a trial statistician would fit: period effects, linear covariates, and random intercepts for
# clusters, cells and any people who are followed. Each line of standard input names a CSV file, after the word "cr2"
# or "model". The answer is the effect, its standard error and the degrees of freedom, or "error" and the cause.
suppressPackageStartupMessages({
  library(lme4)
  library(clubSandwich)
})

effect <- function(variance, path) {
  rows <- read.csv(path, stringsAsFactors = TRUE)
  covariates <- grep("^x[0-9]+$", names(rows), value = TRUE)
  random <- c(
    "(1 | cluster)",
    if (anyDuplicated(rows[c("cluster", "period")])) "(1 | cluster:period)",
    if ("person" %in% names(rows)) "(1 | person)"
  )
  control <- lmerControl(
    calc.derivs = FALSE, check.conv.singular = "ignore", check.scaleX = "ignore", check.rankX = "silent.drop.cols"
  )
  model <- lmer(reformulate(c("treated", "factor(period)", covariates, random), "y"), rows, control = control)
  if (variance == "model") {
    return(c(fixef(model)[["treated"]], sqrt(vcov(model, correlation = FALSE)["treated", "treated"]), Inf))
  }
  test <- coef_test(model, "CR2", cluster = rows$cluster, coefs = "treated")
  c(test$beta, test$SE, test$df_Satt)
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  answer <- tryCatch(
    sprintf("%.17g", effect(sub(" .*", "", line), sub("^\\S+ ", "", line))),
    error = function(problem) c("error", gsub("\\s+", " ", conditionMessage(problem)))
  )
  cat(answer, "\n")
  flush(stdout())
}
