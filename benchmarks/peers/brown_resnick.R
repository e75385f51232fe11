# The spectral likelihood under Nelder-Mead, from a range of 20 and a smoothness of 1.2.
suppressPackageStartupMessages(library(mvPot))
events <- as.matrix(read.csv("events.csv"))
events <- lapply(seq_len(nrow(events)), function(i) unname(events[i, ]))
places <- read.csv("places.csv")

objective <- function(point) {
  if (point[2] <= 0 || point[2] >= 2) return(Inf)
  # mvPot takes the semivariogram, which is half of our gamma.
  spectralLikelihood(events, places, function(h) (sqrt(sum(h^2)) / exp(point[1]))^point[2] / 2)
}
seconds <- system.time(best <- optim(c(log(20), 1.2), objective))[["elapsed"]]
write.csv(data.frame(range = exp(best$par[1]), smoothness = best$par[2],
                     calls = best$counts[[1]], seconds), "result.csv")
