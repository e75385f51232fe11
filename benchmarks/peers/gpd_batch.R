library(evd)
samples <- as.matrix(read.csv("samples.csv"))

fit_row <- function(row) {
  fit <- tryCatch(suppressWarnings(fpot(samples[row, ], threshold = 0)), error = function(e) NULL)
  if (is.null(fit)) c(NA, NA) else c(fit$estimate[["shape"]], -fit$deviance / 2)
}
invisible(fit_row(1))
seconds <- system.time(fits <- sapply(seq_len(nrow(samples)), fit_row))[["elapsed"]]

write.csv(data.frame(shape = fits[1, ], loglik = fits[2, ], seconds), "result.csv")
