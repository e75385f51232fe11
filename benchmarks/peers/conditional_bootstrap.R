suppressPackageStartupMessages(library(texmex))
options <- as.numeric(commandArgs(trailingOnly = TRUE))
set.seed(0)
fit <- mex(read.csv("data.csv"), which = 1, mqu = options[1], dqu = options[1], penalty = "none")
seconds <- system.time(suppressMessages(bootmex(fit, R = options[2])))[["elapsed"]]
slopes <- coef(fit$dependence)
write.csv(data.frame(alpha = slopes["a", ], beta = slopes["b", ], seconds), "result.csv")
