suppressPackageStartupMessages(library(evgam))
options <- commandArgs(trailingOnly = TRUE)
data <- read.csv("data.csv", stringsAsFactors = TRUE)
new <- read.csv("new.csv", stringsAsFactors = TRUE)
formulas <- list(as.formula(paste("Y ~", options[1])), as.formula(paste("~", options[1])))

seconds <- system.time(
  fit <- evgam(formulas, data, family = "ald", ald.args = list(tau = as.numeric(options[2])))
)[["elapsed"]]

below <- mean(data$Y <= predict(fit, data)$location)
write.csv(data.frame(threshold = predict(fit, new)$location, seconds, below), "result.csv")
