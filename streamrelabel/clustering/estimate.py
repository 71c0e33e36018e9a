"""One partition of the observations, numbered as the components are, and how sure it is."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.clustering.memberships import Memberships
from streamrelabel.clustering.partition import Ball, best_partition, credible_ball
from streamrelabel.draws import Array
from streamrelabel.errors import InputError, did_you_mean

LossName = Literal["vi", "binder", "modal"]


class Partition(NamedTuple):
    cluster: Array  #: (observations,): a component, or from K on a cluster that matches none
    certainty: Array  #: (observations,): the probability of that component, and 0 for such a cluster
    ball: Ball  #: in Binder's loss for that loss, and else in the variation of information


def check_loss(loss: object) -> None:
    if loss not in get_args(LossName):
        raise InputError(f"there is no loss {loss!r}: {did_you_mean(str(loss), get_args(LossName))}")


def partition(memberships: Memberships, loss: LossName) -> Partition:
    probability, allocations = np.nan_to_num(memberships.probability), memberships.allocations
    labels, cluster = int(allocations.max()) + 1, probability.argmax(axis=1)
    if loss != "modal":
        cluster = _as_components(best_partition(allocations, labels, loss, cluster), probability)
    k = probability.shape[1]
    certainty = np.where(cluster < k, probability[np.arange(len(cluster)), cluster.clip(max=k - 1)], 0)
    ball = credible_ball(allocations, labels, "binder" if loss == "binder" else "vi", cluster)
    return Partition(cluster, certainty, ball)


def _as_components(cluster: Array, probability: Array) -> Array:
    """Give each cluster the component that most of its probability lies in. Any left over follow."""
    count, k = cluster.max() + 1, probability.shape[1]
    shared = np.column_stack([np.bincount(cluster, column, count) for column in probability.T])
    clusters, components = linear_sum_assignment(shared, maximize=True)
    numbers = np.full(count, -1)
    numbers[clusters] = components
    numbers[numbers < 0] = k + np.arange(count - len(clusters))
    return numbers[cluster]
