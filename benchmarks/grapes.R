# CPU seconds of the spatial Fay-Herriot fit and its MSE in R. Usage: Rscript grapes.R FOLDER
# Prints a line for sae, where that is installed, and one for the same formulas in dense algebra:
# name, seconds, and the largest relative difference from the reference MSE.

read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
areas <- read("areas")
pairs <- read("proximity")
w <- matrix(0, nrow(areas), nrow(areas))
w[cbind(pairs$area, pairs$neighbour)] <- pairs$weight

dense <- function(y = areas$grapehect, x = cbind(areas$surface, areas$workdays), psi = areas$var) {
  theta <- c(median(psi), 0.5)
  repeat {
    shape <- solve(crossprod(diag(length(y)) - theta[2] * w))
    slope <- 2 * theta[2] * crossprod(w) - w - t(w)
    bent <- -shape %*% slope %*% shape
    moves <- list(shape, theta[1] * bent)
    inverse <- solve(theta[1] * shape + diag(psi))
    vx <- inverse %*% x
    q <- solve(crossprod(x, vx))
    p <- inverse - vx %*% q %*% t(vx)
    pm <- lapply(moves, function(m) p %*% m)
    score <- sapply(pm, function(m) (sum(y * (m %*% (p %*% y))) - sum(diag(m))) / 2)
    spread <- solve(outer(1:2, 1:2, Vectorize(function(k, l) sum(pm[[k]] * t(pm[[l]])) / 2)))
    step <- drop(spread %*% score)
    if (max(abs(step / theta)) < 1e-4) break
    theta <- theta + step
  }
  r <- psi * inverse
  rm <- lapply(moves, function(m) r %*% m)
  g3 <- function(k, l) spread[k, l] * rowSums((rm[[k]] %*% inverse) * rm[[l]])
  twice <- -2 * theta[1] * (bent %*% slope %*% shape + shape %*% crossprod(w) %*% shape)
  g4 <- rowSums((r %*% (2 * spread[1, 2] * bent + spread[2, 2] * twice)) * r) / 2
  g12 <- psi * (1 - diag(r)) + psi^2 * rowSums((vx %*% q) * vx)
  g12 + 2 * (g3(1, 1) + 2 * g3(1, 2) + g3(2, 2)) - g4
}

peers <- list("Dense algebra in R" = dense)
if (requireNamespace("sae", quietly = TRUE)) {
  peers$sae <- function() sae::mseSFH(grapehect ~ surface + workdays - 1, var, w, data = areas)$mse
}
for (name in names(peers)) {
  difference <- max(abs(peers[[name]]() / read("expected_spatial")$mse_reml - 1))
  seconds <- median(replicate(5, sum(system.time(peers[[name]]())[1:2])))
  cat(name, seconds, difference, sep = ",", fill = TRUE)
}
