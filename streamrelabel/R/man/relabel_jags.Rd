\name{relabel_jags}
\alias{relabel_jags}
\title{Sample a JAGS Model, and Relabel It Live}
\description{
Samples as \code{rjags::coda.samples} does, and gives the same draws. Meanwhile it streams them to the
service, or to a private one if none is running, and shows the verdict so far.
}
\usage{
relabel_jags(model, variable.names, n.iter, components = NULL, ..., thin = 1, run = "jags")
}
\arguments{
\item{model}{A model from \code{rjags::jags.model}, past its burn-in.}
\item{variable.names}{The variables to keep.}
\item{n.iter}{How many iterations to run, at most.}
\item{components}{As for \code{\link{relabel}}.}
\item{...}{The options of \code{\link{relabel}}. Also \code{auto_stop = TRUE}, to stop once the run has
converged, and the service's \code{address}, \code{key} and \code{server_key}.}
\item{thin}{Keep one iteration in this many.}
\item{run}{The run's name, for \command{streamrelabel dashboard}, \command{stop} and the other commands.}
}
\details{
Streaming never holds up the sampler. If it fails, there is a warning and sampling goes on. An interrupt
returns the draws so far.

At the end, all the draws go through \code{\link{relabel}}, so \code{sort} and \code{refine} apply, and
the components may be numbered differently from the service's.
}
\value{
As for \code{\link{relabel}}, with an \code{mcmc.list} as the \code{draws}. If relabelling fails, there is
a warning, the draws are as JAGS gave them, and the \code{report} is \code{NULL}.
}
\examples{
\dontrun{
model <- rjags::jags.model("mixture.bug", list(y = y), n.chains = 4)
update(model, 1000)
result <- relabel_jags(model, c("w", "mu", "z"), 1e5, c("w[k]", "mu[k]"), labels = "z", auto_stop = TRUE)
summary(result$draws)
}
}
