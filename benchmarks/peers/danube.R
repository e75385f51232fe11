# The uncensored likelihood at a given variogram, and the empirical variogram's gap from a given one.
suppressPackageStartupMessages(library(graphicalExtremes))
read <- function(name) unname(as.matrix(read.csv(paste0(name, ".csv"))))
pareto <- read("pareto")
set.seed(0)
graph <- igraph::make_full_graph(ncol(pareto))
loglik <- loglik_HR(pareto, graph = graph, Gamma = read("gamma"), cens = FALSE)[["loglik"]]
variogram_gap <- max(abs(emp_vario(pareto) - read("variogram")))
write.csv(data.frame(loglik, variogram_gap), "result.csv")
