# The logistic mixed model that a trial statistician would fit, with its own Wald interval. Each line of standard input
# names a CSV file. The answer is the conditional log odds ratio and its standard error, or "error" and the cause.
suppressPackageStartupMessages(library(lme4))

effect <- function(path) {
  rows <- read.csv(path)
  terms <- c("treated", "factor(period)", grep("^x[0-9]+$", names(rows), value = TRUE))
  control <- glmerControl(optimizer = "nloptwrap", calc.derivs = FALSE, check.conv.singular = "ignore")
  model <- glmer(reformulate(c(terms, "(1 | cluster)", "(1 | cluster:period)"), "y"), rows, binomial, control)
  c(fixef(model)[["treated"]], sqrt(vcov(model, correlation = FALSE)["treated", "treated"]))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  answer <- tryCatch(
    sprintf("%.17g", suppressWarnings(effect(line))),
    error = function(problem) c("error", gsub("\\s+", " ", conditionMessage(problem)))
  )
  cat(answer, "\n")
  flush(stdout())
}
