\name{relabel}
\alias{relabel}
\alias{plot.relabelled}
\alias{print.relabelled}
\alias{summary.relabelled}
\title{Undo Label Switching in Finished Draws}
\description{
Permutes the components of each draw so that a label means the same in all draws and chains, and says
whether the chains have converged. Values are moved and never rounded.
}
\usage{
relabel(x, components = NULL, ...)

\method{print}{relabelled}(x, rows = 20, ...)

\method{summary}{relabelled}(object, spare = FALSE, ...)

\method{plot}{relabelled}(x, data = NULL, ...)
}
\arguments{
\item{x}{A \pkg{posterior} draws object or anything that converts to one, a \pkg{coda} \code{mcmc.list}
or \code{mcmc}, or a fit from \pkg{cmdstanr}, \pkg{rstan} or \pkg{brms}.}
\item{components}{Patterns that say which index is the component, such as \code{c("w[k]", "A[k,k]")} or
\code{"sigma{k}"}. If nothing is said to carry a label, they are inferred and shown in a message.}
\item{...}{The other options of \command{streamrelabel relabel --help}, with \code{_} for \code{-}:
\code{labels = "z"}, \code{sort = "mu"}, \code{refine = TRUE}, \code{min_ess = 1000},
\code{report = "report.html"}. A vector repeats an option. \code{data} is a vector or matrix,
\code{pivot} a list of arrays, and \code{mixture} a named vector such as \code{c(mean = "mu")}.
Groups of signs are a list, as in \code{signed = list(c("U", "V"), c("V", "W"))}. A period is given as
\code{angles = c(hour = 24)}, and a count of the components present as \code{padded = "Np"}.}
\item{rows}{How many components and scalars to print.}
\item{object}{A result of \code{relabel}.}
\item{spare}{Whether to give the components that are mostly empty too.}
\item{data}{The observations of a mixture or hidden Markov model of normals, to draw with the components.}
}
\details{
The work is done by the \command{streamrelabel} command. If that is not on R's \env{PATH}, set
\code{options(streamrelabel.command = "/path/to/streamrelabel")}.

The verdicts \code{check-labels} and \code{chains-disagree} also raise a warning.

With \code{like = earlier}, a result or other draws, the components are numbered as that fit's are. Its K
may differ, and a message says how well they matched.

\code{summary} gives a data frame with a row for each component: its estimates with their 90 percent
intervals, its size, its worst R-hat and the components that it overlaps. \code{plot} draws the relabelled
traces and densities, then the data and the memberships where those are known.
}
\value{
A list of class \code{relabelled}, which \pkg{posterior}'s functions accept in place of draws.
\item{draws}{The relabelled draws, with the class, names and order of \code{x}. For a fit they are a
\pkg{posterior} object without the warm-up, and the fit itself is unchanged.}
\item{report}{The \code{verdict} and its \code{reason}, \code{max_rhat}, \code{max_rhat_raw}, the data
frames \code{variables} and \code{chains}, and the rest of the command's report. Scalars have their names in
\code{x}. The fields \code{component}, \code{spare} and \code{ambiguous} count from 0.}
}
\seealso{\code{\link{clusters}}, \code{\link{relabel_jags}}}
\examples{
if (nzchar(Sys.which("streamrelabel"))) {
  mu <- t(replicate(2000, sample(rnorm(3, c(-5, 0, 5), 0.3))))
  colnames(mu) <- c("mu[1]", "mu[2]", "mu[3]")
  result <- relabel(posterior::as_draws_matrix(mu), "mu[k]", sort = "mu")
  print(result)
  posterior::summarise_draws(result$draws)
}
}
