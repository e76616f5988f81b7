# R's side of versus_r.py: Rscript versus_r.R PART JOBS.json ANSWERS.json
suppressPackageStartupMessages({
  library(survival)
  library(MASS)
  library(jsonlite)
})

# A radix sort ignores the locale, so the reference level is the one that Python takes.
as_rows <- function(columns) {
  as_column <- function(values) {
    if (is.character(values)) factor(values, sort(unique(values), method = "radix")) else values
  }
  as.data.frame(lapply(columns, as_column))
}

# `step` and `survfit` look for a fit's data again, so `rows` and the calls are global.
run <- function(call) eval(call, globalenv())

converged_fit <- function(call) {
  if (call[[1]] == "coxph") {
    call$control <- quote(coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 200))
    return(run(call))
  }
  call$control <- quote(glm.control(epsilon = 1e-12, maxit = 200))
  # glm's covariance is that of its last iterate but one, so it starts again from its estimate.
  call$mustart <- fitted(run(call))
  run(call)
}

cox_predictions <- function(fit, new) {
  at_own_time <- function(i) {
    curve <- survfit(fit, newdata = new[i, ], se.fit = FALSE)
    summary(curve, times = new$y[i], extend = TRUE)
  }
  points <- lapply(seq_len(nrow(new)), at_own_time)
  predictor <- drop(model.matrix(fit) %*% coef(fit))
  list(
    "linear predictor" = predictor - mean(predictor),
    "survival" = sapply(points, `[[`, "surv"),
    "cumulative hazard" = sapply(points, `[[`, "cumhaz"),
    "martingale residuals" = residuals(fit, "martingale")
  )
}

glm_predictions <- function(fit, new) {
  list("fitted means" = fitted(fit), "means of new rows" = predict(fit, new, type = "response"))
}

unsearched <- function(job) {
  call <- str2lang(job$full)
  if (job$clustered) call$cluster <- quote(cluster)
  fit <- converged_fit(call)
  # An estimate is infinite if its model-based variance grows as the convergence gets tighter.
  variances <- function(fit) diag(if (job$clustered) fit$naive.var else vcov(fit))
  infinite <- variances(fit) > 4 * variances(run(call))
  new <- as.data.frame(job$new)
  predictions <- if (inherits(fit, "coxph")) cox_predictions else glm_predictions
  values <- list(coefficients = coef(fit), "standard errors" = sqrt(diag(vcov(fit))), AIC = AIC(fit))
  list(
    names = I(names(coef(fit))),
    infinite = I(unname(infinite)),
    values = lapply(c(values, predictions(fit, new)), unname)
  )
}

search <- function(job, direction) {
  empty <- str2lang(job$empty)
  full <- str2lang(job$full)
  scope <- list(lower = run(empty[[2]]), upper = run(full[[2]]))
  first <- run(if (direction == "forward") empty else full)
  stepper <- if (inherits(first, "negbin")) stepAIC else step
  stepper(first, scope, direction = direction, trace = 0)
}

same_model <- function(job) {
  fit <- search(job, job$direction)
  aic <- if (inherits(fit, "coxph")) extractAIC(fit)[2] else AIC(fit)
  list(terms = I(setdiff(labels(terms(fit)), "strata(stratum)")), aic = aic)
}

timing <- function(job) {
  seconds <- function() {
    started <- Sys.time()
    capture.output(print(summary(search(job, "forward"))))
    as.numeric(Sys.time() - started, units = "secs")
  }
  list(seconds = min(replicate(job$repeats, seconds())))
}

arguments <- commandArgs(TRUE)
answer <- function(job) {
  rows <<- as_rows(job$rows)
  failure <- function(error) list(error = conditionMessage(error))
  tryCatch(suppressWarnings(get(arguments[1])(job)), error = failure)
}
jobs <- fromJSON(arguments[2], simplifyDataFrame = FALSE)
write_json(lapply(jobs, answer), arguments[3], auto_unbox = TRUE, digits = NA, na = "null")
