# Times one R package on one table. Usage: Rscript peers.R PACKAGE TIMES.csv START.csv
# START.csv has the rates, then the start distribution, then the generator's rows.
# Prints: seconds for an E-step, seconds for the fit, iterations, log-likelihood.

arguments <- commandArgs(trailingOnly = TRUE)
times <- scan(arguments[2], quiet = TRUE)
start <- unname(as.matrix(read.csv(arguments[3], header = FALSE)))
rates <- start[1, ]
initial <- start[2, ]
generator <- start[-(1:2), ]
gaps <- diff(times)
seconds <- function(work) system.time(work)[["elapsed"]]

hidden_markov <- function() {
  library(HiddenMarkov)
  step <- min(replicate(5, seconds(Estep.mmpp(gaps, generator, initial, rates))))
  model <- mmpp(times, generator, initial, rates, nonstat = TRUE)
  control <- bwcontrol(prt = FALSE, posdiff = FALSE)
  whole <- seconds(fit <- BaumWelch(model, control))
  c(step, whole, fit$iter, fit$LL)
}

map_fit <- function() {
  suppressMessages(library(mapfit))
  model <- map(alpha = initial, D0 = generator - diag(rates), D1 = diag(rates))
  whole <- seconds(
    fit <- mapfit.point(model, intervals = gaps, initialize = FALSE, map.stationary = FALSE)
  )
  # Its E-step is not exported, and its M-step does not grow with the table.
  c(fit$ctime / fit$iter, whole, fit$iter, fit$llf)
}

result <- switch(arguments[1], HiddenMarkov = hidden_markov(), mapfit = map_fit())
cat(sprintf("%.10g", result), "\n")
