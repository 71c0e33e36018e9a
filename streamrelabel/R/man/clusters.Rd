\name{clusters}
\alias{clusters}
\title{Which Observations Belong Together}
\description{
Gives each observation's probability of each component, one partition, and how sure that is.
}
\usage{
clusters(x, loss = "vi", ...)
}
\arguments{
\item{x}{A result of \code{\link{relabel}} or \code{\link{relabel_jags}}, or any draws that \code{relabel} takes.}
\item{loss}{The partition has the least expected variation of information (\code{"vi"}) or Binder's loss
(\code{"binder"}), or gives each observation its likeliest component (\code{"modal"}).}
\item{...}{Options of \code{relabel}. The observations are classified by \code{labels} or
\code{probabilities} among the draws, or else by the \code{data} of a mixture or hidden Markov model of normals.}
}
\value{
A data frame with a row for each \code{observation}: its \code{cluster}, and in the matrix \code{probability}
a column for each component. Its attributes give the partition's \code{expected_loss}, and the
\code{ball_radius} within which 95 percent of the draws' partitions lie.
}
\references{
Dahl, Johnson and Mueller (2022) \doi{10.1080/10618600.2022.2069779}.
Wade and Ghahramani (2018) \doi{10.1214/17-BA1073}.
}
\examples{
\dontrun{
found <- clusters(relabel(fit, sort = "mu"), data = y)
table(found$cluster)
}
}
