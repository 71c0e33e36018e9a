"""The figures of Zhu and Fan, "Relabelling Algorithms for Large Dataset Mixture Models"."""

from typing import NamedTuple

from .comparison import Length

LENGTHS = {
    "paper-k3": Length(burn_in=20_000, draws=60_000),
    "paper-k5": Length(burn_in=20_000, draws=60_000),
    "galaxy": Length(burn_in=20_000, draws=60_000),
    "potts": Length(burn_in=5000, draws=5000),
}


class Row(NamedTuple):
    """One method's figures, to the paper's precision. It gives no misclassification for the galaxies."""

    kl: str = ""
    misclassified: str = ""
    total_variance: str = ""
    seconds: str = ""
    excluded: str = ""  #: worked out from the extra iterations that it took to keep 60,000 draws


ROWS = {
    "paper-k3": {
        "celeux": Row("0.21", "33%", "62.61", "19.55"),
        "kmeans": Row("0.08", "24%", "1.68", "14.38", excluded="31%"),
        "pivot": Row("0.07", "30%", "2.30", "17.66"),
        "cron-west": Row("0.31", "37%", "2.38", "26.63"),
        "ecr": Row("0.11", "29%", "2.35", "16.11"),
        "minvar": Row("0.07", "31%", "2.30", "24.83"),
    },
    "paper-k5": {
        "celeux": Row("0.38", "26%", "82.89", "42.69"),
        "kmeans": Row("0.11", "21%", "8.89", "28.35", excluded="60%"),
        "pivot": Row("0.14", "22%", "55.79", "40.19"),
        "cron-west": Row("0.14", "22%", "56.11", "38.84"),
        "ecr": Row("0.35", "19%", "52.96", "25.05"),
        "minvar": Row("0.11", "19%", "52.02", "50.98"),
    },
    "galaxy": {
        "celeux": Row("2.94", "", "91.87", "2.94"),
        "kmeans": Row("1.89", "", "8.89", "71.70", excluded="84%"),
        "pivot": Row("1.37", "", "37.57", "40.45"),
        "cron-west": Row("1.40", "", "40.07", "49.79"),
        "ecr": Row("2.61", "", "52.06", "29.35"),
        "minvar": Row("1.30", "", "38.52", "87.70"),
    },
    "potts": {
        "celeux": Row("4300.80", "7.51%", "0.48", "3.00"),
        "kmeans": Row("38.87", "7.50%", "0.0008005", "0.39"),
        "pivot": Row("38.03", "7.50%", "0.0008008", "0.48"),
        "cron-west": Row("37.80", "7.50%", "0.0008008", "113.26"),
        "ecr": Row("25.93", "7.50%", "0.0008008", "18.46"),
        "minvar": Row("38.83", "7.50%", "0.0008008", "1.39"),
    },
}

MINVAR_ESTIMATES: dict[str, dict[str, list]] = {
    "paper-k3": {"w": [0.12, 0.55, 0.33], "mu": [-20.37, 19.42, 21.10], "var": [1.57, 3.14, 0.55]},
    "paper-k5": {
        "w": [0.22, 0.22, 0.21, 0.20, 0.15],
        "mu": [19.50, 18.94, 22.85, 28.72, 33.30],
        "var": [5.43, 1.49, 1.18, 0.50, 6.25],
    },
    "galaxy": {
        "w": [0.10, 0.22, 0.20, 0.22, 0.21, 0.05],
        "mu": [9.72, 19.46, 20.38, 22.08, 23.52, 33.02],
        "var": [0.59, 0.68, 3.63, 3.67, 1.98, 1.42],
    },
    "potts": {
        "mu": [[4.01, 5.01, 6.01], [6.01, 7.01, 8.01]],
        "cov": [
            [[0.51, 0.41, 0.33], [0.41, 0.52, 0.41], [0.33, 0.41, 0.51]],
            [[0.50, 0.25, 0.12], [0.25, 0.50, 0.24], [0.12, 0.24, 0.50]],
        ],
    },
}

MINVAR_MATRICES = {
    "paper-k3": [[10, 0, 0], [0, 40, 25], [0, 6, 19]],
    "paper-k5": [[6, 12, 2, 0, 0], [0, 20, 0, 0, 0], [2, 1, 22, 0, 0], [0, 0, 0, 20, 0], [0, 0, 0, 2, 13]],
}
