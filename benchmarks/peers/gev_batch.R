library(evd)
samples <- as.matrix(read.csv("samples.csv"))
loglik_of <- function(row) {
  tryCatch(-suppressWarnings(fgev(samples[row, ]))$deviance / 2, error = function(e) NA)
}
invisible(loglik_of(1))
seconds <- system.time(loglik <- sapply(seq_len(nrow(samples)), loglik_of))[["elapsed"]]
write.csv(data.frame(loglik, seconds), "result.csv")
