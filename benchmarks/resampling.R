# Seconds for each resample, of a loop over step and of rms::validate. See resampling.py.
suppressMessages(library(rms))
library(survival)
suppressMessages(library(jsonlite))
arguments <- commandArgs(TRUE)

answer <- function(job) {
  rows <- as.data.frame(job$rows, stringsAsFactors = TRUE)
  formula <- as.formula(job$formula)
  loop <- system.time(for (resample in job$resamples) {
    drawn <<- rows[resample + 1, ]
    fit <- switch(job$model,
      linear = lm(formula, drawn),
      logistic = glm(formula, binomial, drawn),
      Cox = coxph(formula, drawn)
    )
    predict(step(fit, trace = 0), rows)
  })
  fit <- list(linear = ols, logistic = lrm, Cox = cph)[[job$model]](formula, rows, x = TRUE, y = TRUE)
  count <- length(job$resamples)
  set.seed(0)  # rms draws its own resamples.
  theirs <- system.time(capture.output(
    rms::validate(fit, B = count, bw = TRUE, rule = "aic", type = "individual")
  ))
  c(loop[["elapsed"]], theirs[["elapsed"]]) / count
}

jobs <- fromJSON(arguments[2], simplifyDataFrame = FALSE, simplifyMatrix = FALSE)
write_json(suppressWarnings(lapply(jobs, answer)), arguments[3], digits = NA)
