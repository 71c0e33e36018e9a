"""One statistical model of labelled components, for the default method, the audit and inference.

docs/methods.md describes it. Read the files in this order:

    evidence            what the draws say of each component
    features            the form in which each value is nearest to normal (with noise and ridges)
    student, cells      a Student-t for each value of each label, and for each cell between two
    model               the cost of a labelling: own values, cells and allocations
    switching           the prior that a chain keeps its labels
    search              the labelling with the best score on held-out draws (from starts)
    mistakes            where another labelling is clearly worse than that one
    learner             labelling draws as they come (with sample, fitted and travelling)

In this folder the draws run along each array's last axis, which keeps NumPy's inner loops long. The
exception is a permutation, which is (draws, K) as everywhere, with ``relabelled[j] == raw[permutation[j]]``.
"""
