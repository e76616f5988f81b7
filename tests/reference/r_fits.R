# Writes r_fits.json. Run it from the project's root: Rscript tests/reference/r_fits.R
library(survival)
library(sandwich)
library(jsonlite)

read_table <- function(name, folder = "tests/reference/data") {
  read.csv(file.path(folder, paste0(name, ".csv")))
}
birthwt <- read_table("birthwt", "data")
veteran <- read_table("veteran", "data")
airquality <- read_table("airquality")
cbpp <- read_table("cbpp")
cgd <- read_table("cgd")
heart <- read_table("heart")
kidney <- read_table("kidney")
quine <- read_table("quine")
ships <- read_table("ships")

errors <- function(covariance) unname(sqrt(diag(covariance)))

glm_values <- function(formula, family, data, new, cluster = NULL) {
  control <- glm.control(epsilon = 1e-14, maxit = 200)
  # glm's covariance is that of its last iterate but one, so it starts again from its estimate.
  first <- glm(formula, family, data, control = control)
  fit <- glm(formula, family, data, start = coef(first), control = control)
  pearson <- sum(residuals(fit, "pearson")^2) / df.residual(fit)
  bse <- list(model = errors(vcov(fit)), quasi = errors(vcov(fit, dispersion = pearson)))
  for (type in c("HC0", "HC1", "HC2", "HC3")) bse[[type]] <- errors(vcovHC(fit, type))
  if (!is.null(cluster)) {
    bse$cluster <- errors(vcovCL(fit, cluster, type = "HC1"))
    bse$cluster_uncorrected <- errors(vcovCL(fit, cluster, type = "HC0", cadjust = FALSE))
  }
  list(
    params = as.list(coef(fit)),
    bse = bse,
    aic = AIC(fit),
    deviance = deviance(fit),
    dispersion = pearson,
    new = new,
    means = unname(predict(fit, new, type = "response"))
  )
}

# R sorts Schoenfeld residuals by stratum and time. These are in the order of the events' rows.
schoenfeld_by_row <- function(fit) {
  time <- fit$y[, ncol(fit$y) - 1]
  events <- which(fit$y[, "status"] == 1)
  stratum <- if (is.null(fit$strata)) rep(1, length(time)) else as.integer(fit$strata)
  rows <- events[order(stratum[events], time[events])]
  sorted <- residuals(fit, "schoenfeld")
  # If the order is right, tied events are measured from the same mean of the risk set.
  means <- fit$x[rows, 1] - sorted[, 1]
  stopifnot(abs(means - ave(means, stratum[rows], time[rows])) < 1e-8)
  unname(sorted[order(rows), ])
}

# Each new row has its own `time`. Some are times of events, where the curve steps.
cox_values <- function(formula, data, new, ties) {
  control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)
  fit_with <- function(...) {
    do.call(coxph, list(formula, data, ties = ties, control = control, x = TRUE, model = TRUE, ...))
  }
  fit <- fit_with()
  bse <- list(model = errors(vcov(fit)))
  if (!is.null(data$id)) bse$cluster <- errors(vcov(fit_with(cluster = data$id)))
  # With start and stop times, R gives a robust covariance only by cluster.
  if (ncol(fit$y) == 2) bse$HC0 <- errors(vcov(fit_with(robust = TRUE)))
  at_own_time <- function(i) {
    summary(survfit(fit, new[i, ], se.fit = FALSE), times = new$time[i], extend = TRUE)
  }
  points <- lapply(seq_len(nrow(new)), at_own_time)
  list(
    params = as.list(coef(fit)),
    bse = bse,
    aic = AIC(fit),
    new = new,
    surv = sapply(points, `[[`, "surv"),
    cumhaz = sapply(points, `[[`, "cumhaz"),
    martingale_residuals = unname(residuals(fit, "martingale")),
    score_residuals = unname(residuals(fit, "score")),
    schoenfeld_residuals = schoenfeld_by_row(fit)
  )
}

under_both_ties <- function(...) {
  list(breslow = cox_values(..., ties = "breslow"), efron = cox_values(..., ties = "efron"))
}

low_weight <- low ~ age + lwt + smoke + ht
mothers <- data.frame(age = c(17, 35), lwt = c(100, 180), smoke = c(1, 0), ht = c(0, 1))
ozone <- Ozone ~ Temp + Wind
days <- data.frame(Temp = c(60, 85), Wind = c(15, 6))

glms <- list(
  logistic = glm_values(low_weight, binomial, birthwt, mothers),
  probit = glm_values(low_weight, binomial("probit"), birthwt, mothers),
  grouped = glm_values(
    cbind(incidence, size - incidence) ~ period + size, binomial, cbpp,
    data.frame(period = c(1, 4), size = c(30, 5)), cbpp$herd
  ),
  exposure = glm_values(
    incidents ~ type + year + period + offset(log(service)), poisson, ships,
    data.frame(type = c("A", "E"), year = c(62, 75), period = c(60, 75), service = c(50, 9000))
  ),
  overdispersed = glm_values(
    Days ~ Eth + Sex + Age, poisson, quine,
    data.frame(Eth = c("A", "N"), Sex = c("F", "M"), Age = c("F0", "F3"))
  ),
  gamma = glm_values(ozone, Gamma, airquality, days),
  gamma_log = glm_values(ozone, Gamma("log"), airquality, days)
)

veteran$shift <- veteran$diagtime / 50
patients <- data.frame(
  karno = c(30, 60, 90, 75), age = c(70, 50, 45, 62), prior = c(0, 10, 0, 10),
  celltype = c("smallcell", "squamous", "large", "adeno"), shift = c(0, 0.3, -0.2, 1),
  time = c(18, 100.5, 162, 0.5)
)
# One column for the two strata, since survfit cannot match their padded labels in a single row.
veteran$both <- paste(veteran$celltype, veteran$prior)
patients$both <- paste(patients$celltype, patients$prior)
cox <- list(
  plain = under_both_ties(
    Surv(time, status) ~ age + sex, kidney,
    data.frame(age = c(20, 45, 60, 50), sex = c(1, 2, 2, 1), time = c(1, 30, 100.5, 562))
  ),
  two_strata = under_both_ties(
    Surv(time, status) ~ karno + age + strata(both), veteran, patients
  ),
  offset = under_both_ties(Surv(time, status) ~ karno + age + offset(shift), veteran, patients),
  start_stop = under_both_ties(
    Surv(start, stop, event) ~ age + transplant, heart,
    data.frame(age = c(-10, 0, 8), transplant = c(0, 1, 1), time = c(16, 100.5, 996))
  ),
  start_stop_strata = under_both_ties(
    Surv(tstart, tstop, status) ~ treat + age + strata(hospital), cgd,
    data.frame(
      treat = c("placebo", "rIFN-g", "placebo"), age = c(5, 20, 12),
      hospital = c("US:other", "US:NIH", "Europe:Amsterdam"), time = c(146, 294, 250.5)
    )
  )
)

versions <- list(
  R = as.character(getRversion()),
  survival = as.character(packageVersion("survival")),
  sandwich = as.character(packageVersion("sandwich"))
)
write_json(
  list(versions = versions, glm = glms, cox = cox), "tests/reference/r_fits.json",
  auto_unbox = TRUE, digits = I(9), dataframe = "columns"
)
