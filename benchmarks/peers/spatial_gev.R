suppressPackageStartupMessages(library(evgam))
options <- commandArgs(trailingOnly = TRUE)
data <- read.csv("data.csv", stringsAsFactors = TRUE)
formulas <- list(as.formula(paste("y ~", options[1])), as.formula(paste("~", options[2])), ~1)

seconds <- system.time(fit <- evgam(formulas, data, family = "gev"))[["elapsed"]]

write.csv(data.frame(predict(fit, data, type = "response"), seconds), "result.csv")
