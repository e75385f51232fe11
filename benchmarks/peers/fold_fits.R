suppressPackageStartupMessages(library(evgam))
data <- read.csv("data.csv", stringsAsFactors = TRUE)
folds <- read.csv("folds.csv")
formulas <- read.csv("formulas.csv", colClasses = "character")

result <- expand.grid(
  fold = 0:2, split = names(folds), model = seq_len(nrow(formulas)), stringsAsFactors = FALSE
)
fit_case <- function(case) {
  model <- formulas[result$model[case], ]
  pair <- list(as.formula(paste("excess ~", model$scale)), as.formula(paste("~", model$shape)))
  rows <- data[folds[[result$split[case]]] == result$fold[case], ]
  seconds <- system.time(fit <- evgam(pair, rows, family = "gpd"), gcFirst = FALSE)[["elapsed"]]
  # logLik() on the fit is off by a constant.
  at <- predict(fit, rows, type = "response")
  terms <- -log(at$scale) - (1 + 1 / at$shape) * log1p(at$shape * rows$excess / at$scale)
  c(seconds = seconds, loglik = sum(terms))
}
invisible(fit_case(1))
write.csv(cbind(result, t(sapply(seq_len(nrow(result)), fit_case))), "result.csv")
