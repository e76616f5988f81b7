# Writes rms_validate.json. Run it from the project's root: Rscript tests/reference/rms_validate.R
library(rms)
library(jsonlite)

validated <- function(fit, nobs) {
  # validate draws its samples in this way, so the same seed gives the same ones.
  set.seed(1)
  resamples <- lapply(1:8, function(i) sample(nobs, replace = TRUE) - 1)
  set.seed(1)
  found <- rms::validate(fit, B = 8)
  list(
    resamples = resamples,
    apparent = as.list(found[, "index.orig"]),
    optimism = as.list(found[, "optimism"])
  )
}

prostate <- read.csv("data/prostate.csv")
birthwt <- read.csv("data/birthwt.csv")
birthwt$race <- factor(birthwt$race)
veteran <- read.csv("data/veteran.csv")
heart <- read.csv("tests/reference/data/heart.csv")
heart$old <- heart$age > 0
counted <- coxph(Surv(start, stop, event) ~ age + transplant + strata(old), heart)

found <- list(
  linear = validated(ols(lpsa ~ lcavol + lweight + age + svi, prostate, x = TRUE, y = TRUE), 97),
  logistic = validated(lrm(low ~ age + lwt + race + smoke, birthwt, x = TRUE, y = TRUE, eps = 1e-9), 189),
  cox = validated(
    cph(Surv(time, status) ~ karno + age + celltype, veteran, x = TRUE, y = TRUE, eps = 1e-9), 137
  ),
  start_stop_concordance = concordance(counted)$concordance
)
write_json(found, "tests/reference/rms_validate.json", digits = NA, auto_unbox = TRUE)
