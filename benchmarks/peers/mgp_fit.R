# The censored fit above 20 on unit Pareto margins, censored at 2.
suppressPackageStartupMessages(library(mev))
model <- commandArgs(trailingOnly = TRUE)[1]
data <- as.matrix(read.csv("data.csv"))
data <- data[apply(data, 1, max) > 20, ]
size <- ncol(data)
ones <- rep(1, size)
set.seed(0)

loglik <- function(...) {
  clikmgp(data, thresh = 20, mthresh = 2 * ones, loc = ones, scale = ones, shape = ones,
          likt = "mgp", lambdau = 1, ...)
}
if (model == "logistic") {
  range <- c(0.05, 0.99)
  objective <- function(alpha) loglik(par = list(alpha = alpha), model = "log")
} else {
  range <- c(0.2, 10)
  few <- mvPot::genVecQMC(499, size - 1)
  many <- mvPot::genVecQMC(1009, size - 1)
  objective <- function(gamma) {
    loglik(par = list(Lambda = gamma / 4 * (1 - diag(size))), model = "br",
           B1 = many$primeP, genvec1 = many$genVec, B2 = few$primeP, genvec2 = few$genVec)
  }
}
seconds <- system.time(best <- optimize(objective, range, maximum = TRUE))[["elapsed"]]
write.csv(data.frame(estimate = best$maximum, seconds), "result.csv")
