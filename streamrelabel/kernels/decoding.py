"""Choosing each draw's permutation in turn, given its costs and what the chain's earlier draws favoured."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import new_room, solve_in
from streamrelabel.kernels.compiled import kernel
from streamrelabel.kernels.quadratic import improve_with_cells

#: Added for each label that moves, in nats, so that a tie keeps the chain's last permutation.
TIE = 1e-4


def decode(
    table: Array,
    penalties: Array,
    persistence: float,
    memory: Array,
    last: Array,
    cells: tuple[Array, Array, Array] | None,
) -> tuple[Array, Array]:
    """Run the forward pass of Viterbi's algorithm, with the past held as a cost for each label and column.

    Args:
        table: float32 (K, K, draws), each label's cost for each component. The past's charges are added.
        penalties: (draws, K), the most that the past may charge each label for moving.
        persistence: the autocorrelation time. Correlated draws repeat their evidence, so that of several must
            add up to this many penalties. If it is 0, each choice is taken as certain instead.
        memory, last: (K, K) and (K,), the past's costs and the last permutation, which are kept up to date.
        cells: None, or each draw's values, the fit, and each draw's rough costs, as quadratic.py has them.

    Returns:
        The permutations (draws, K), and the draw's own cost of exchanging each two labels, (K, K, draws).
    """
    k = len(last)
    permutations, rises = np.empty(penalties.shape, np.int64), np.empty_like(table)
    _decode(
        table,
        penalties,
        persistence,
        memory,
        last,
        cells,
        permutations,
        rises,
        np.empty((4, k, k)),
        new_room(k),
    )
    return permutations, rises


@kernel(allocates=False, forceinline=False)
def _decode(
    table: Array,
    penalties: Array,
    persistence: float,
    memory: Array,
    last: Array,
    cells: tuple[Array, Array, Array] | None,
    permutations: Array,
    rises: Array,
    work: Array,
    room: tuple[Array, Array],
) -> None:
    k, cost, charge, rise = len(last), work[0], work[1], work[2]
    rough = cost if cells is None else work[3]
    for draw in range(len(permutations)):
        chosen = permutations[draw]
        for label in range(k):
            penalty, kept = penalties[draw, label], last[label]
            for column in range(k):
                charge[label, column] = min(memory[label, column], penalty)
                table[label, column, draw] += charge[label, column]
                cost[label, column] = table[label, column, draw] + TIE * (column != kept)
                if cells is not None:
                    rough[label, column] = cost[label, column] + cells[2][draw, label, column]
        solve_in(room, rough, chosen)
        if cells is not None:
            improve_with_cells(cost, rough, cells[0][draw], cells[1], last, chosen, rise, room[0][0])
        for label in range(k):
            one = np.uint64(chosen[label])
            for other in range(label):
                two = np.uint64(chosen[other])
                if cells is None:
                    total = cost[label, two] + cost[other, one] - cost[label, one] - cost[other, two]
                else:
                    total = rise[label, other]
                charged = charge[label, two] + charge[other, one] - charge[label, one] - charge[other, two]
                rises[label, other, draw] = rises[other, label, draw] = total - charged
                if chosen[label] == last[label] and chosen[other] == last[other]:  # add what was not charged
                    total += (
                        min(memory[label, two], persistence * penalties[draw, label]) - charge[label, two]
                    )
                    total += (
                        min(memory[other, one], persistence * penalties[draw, other]) - charge[other, one]
                    )
                memory[label, two] = memory[other, one] = total / 2 if persistence else np.inf
            memory[label, one], rises[label, label, draw] = 0, np.inf
        for label in range(k):
            last[label] = chosen[label]
