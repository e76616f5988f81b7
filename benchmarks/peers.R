# R's side of peers.py: Rscript peers.R FOLDER JOBS.json ANSWERS.json
# FOLDER is a checkout of coinflibs.
suppressPackageStartupMessages({
  library(intervals)
  library(jsonlite)
})

arguments <- commandArgs(TRUE)
for (file in list.files(file.path(arguments[1], "R"), "\\.R$", full.names = TRUE)) source(file)

# coinflibs refits the model inside its own function, where the rows are called `data` too.
answer <- function(job) {
  data <- as.data.frame(job, stringsAsFactors = TRUE)
  forwardAIC_adjustedInference("y", data, lm(y ~ 1, data))$inf
}

jobs <- fromJSON(arguments[2], simplifyDataFrame = FALSE)
write_json(lapply(jobs, answer), arguments[3], digits = NA, na = "string")
