# Streams a JAGS mixture to a streamrelabel service, as JSON over ZeroMQ.
#
#   streamrelabel serve
#   Rscript examples/rjags.R [tcp://127.0.0.1:5571]    # the address that serve prints for plain draws
#   streamrelabel watch rjags

library(rjags)

address <- c(commandArgs(trailingOnly = TRUE), "tcp://127.0.0.1:5571")[1]
warmup <- 100
iterations <- 500 # with warm-up
stretch <- 50 # iterations between sendings

set.seed(1)
y <- rnorm(150, rep(c(-4, 0, 4), c(30, 50, 70)), 0.7)
starts <- list(c(-4, 0, 4), c(0, 4, -4), c(4, 0, -4)) # each chain has its own labelling
inits <- lapply(seq_along(starts), function(chain) {
  list(mu = starts[[chain]], z = apply(abs(outer(y, starts[[chain]], "-")), 1, which.min),
       .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
})
model <- jags.model(textConnection("model {
  for (i in 1:length(y)) {
    z[i] ~ dcat(w)
    y[i] ~ dnorm(mu[z[i]], precision)
  }
  for (k in 1:3) { mu[k] ~ dnorm(0, 0.04) }
  w ~ ddirch(c(1, 1, 1))
  precision ~ dgamma(1, 1)
}"), data = list(y = y), inits = inits, n.chains = length(inits), quiet = TRUE)

# A PUB socket drops what it sends before the service has subscribed. XPUB hears when that has happened.
context <- pbdZMQ::zmq.ctx.new()
socket <- pbdZMQ::zmq.socket(context, pbdZMQ::ZMQ.ST()$XPUB)
pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$SNDHWM, 100000L) # draws to queue before dropping any
pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$LINGER, 60000L) # milliseconds to deliver them at the end
pbdZMQ::zmq.connect(socket, address)
if (pbdZMQ::zmq.poll(c(socket), pbdZMQ::ZMQ.PO()$POLLIN, timeout = 30000L)[1] < 1) {
  stop("no service answers at ", address, ": run streamrelabel serve, and give its address for plain draws")
}

send <- function(...) {
  # Without digits = NA, which keeps 15 significant digits, jsonlite rounds to 4 decimals.
  json <- jsonlite::toJSON(list(run = "rjags", ...), auto_unbox = TRUE, digits = NA)
  pbdZMQ::zmq.send(socket, charToRaw(json))
}

for (done in seq(0, iterations - stretch, by = stretch)) {
  # Each variable comes as an array of (element, iteration, chain).
  draws <- jags.samples(model, c("w", "mu", "precision", "z"), stretch, progress.bar = "none")
  for (step in seq_len(stretch)) {
    for (chain in seq_along(inits)) {
      index <- done + step - 1
      send(chain = chain, chains = length(inits), index = index, warmup = index < warmup,
           values = lapply(draws, function(variable) variable[, step, chain]),
           components = c("w[k]", "mu[k]"), labels = "z", label_base = 1)
    }
  }
}

for (chain in seq_along(inits)) send(chain = chain, close = TRUE)
pbdZMQ::zmq.close(socket)
pbdZMQ::zmq.ctx.destroy(context) # waits until everything has left
cat("Sent", length(inits), "chains of", iterations, "draws. See them with: streamrelabel status rjags\n")
