"""Each method's name, and its class under `methods`. A sampler checks a name here without loading Numba."""

METHODS = {
    "robust": "robust.Robust",
    "minvar": "minvar.MinimumVariance",
    "celeux": "celeux.Celeux",
    "pivot": "pivot.Pivot",
    "ecr": "ecr.Ecr",
    "cron-west": "cron_west.CronWest",
    "kmeans": "kmeans.KMeans",
    "stephens": "stephens.Stephens",
    "order": "order.Order",
    "membership": "membership.Membership",
    "data-based": "data_based.DataBased",
    "sjw": "sjw.Sjw",
}
#: The method that relabels nothing.
NO_METHOD = "none"
