"""The methods by name. A new method is one file, one line here, and its name in `options.METHODS`."""

from streamrelabel.methods.base import Method
from streamrelabel.methods.celeux import Celeux
from streamrelabel.methods.cron_west import CronWest
from streamrelabel.methods.ecr import Ecr
from streamrelabel.methods.kmeans import KMeans
from streamrelabel.methods.minvar import MinimumVariance
from streamrelabel.methods.order import Order
from streamrelabel.methods.pivot import Pivot
from streamrelabel.methods.robust.method import Robust
from streamrelabel.methods.stephens import Stephens

REGISTRY: dict[str, type[Method]] = {
    "robust": Robust,
    "minvar": MinimumVariance,
    "celeux": Celeux,
    "pivot": Pivot,
    "ecr": Ecr,
    "cron-west": CronWest,
    "kmeans": KMeans,
    "stephens": Stephens,
    "order": Order,
}
