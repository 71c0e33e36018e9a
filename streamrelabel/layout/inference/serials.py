"""Families whose names have a serial number beside their class, so that two numbers differ between members.

Stan's own output for a brms model has ``r_1_mu1_1`` and ``r_2_mu2_1``, with ``sd_1`` and ``sd_2`` under the
same serial numbers. Mplus has ``Parameter.1_%C#1%:.MEAN.A`` and ``Parameter.5_%C#2%:.MEAN.A``.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterator

Texts = tuple[str, ...]
_NUMBER = re.compile("[0-9]+")


def serial_families(names: Collection[str]) -> Iterator[tuple[Texts, Texts]]:
    """Yield the text before and after each family's marks, and the marks in the order of their classes.

    >>> list(serial_families(["r_1_mu1_1", "r_2_mu2_1", "sd_1", "sd_2"]))
    [(('r_', '_1'), ('1_mu1', '2_mu2')), (('sd_', ''), ('1', '2'))]
    """
    serials: dict[tuple[str, str, str], dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        for serial, label in itertools.pairwise(_NUMBER.finditer(name)):
            between = name[serial.end() : label.start()]
            if re.search("[A-Za-z]", between) and not re.search("[,{}]", between):
                pieces = name[: serial.start()], between, name[label.end() :]
                serials[pieces][int(label[0])].append(serial[0])
    runs: dict[Texts, None] = {}
    for (before, between, after), classes in serials.items():
        labels = sorted(classes)
        every = [serial for label in labels for serial in classes[label]]
        is_even = len({len(each) for each in classes.values()}) == 1 and len(set(every)) == len(every)
        if is_even and len(labels) > 1 and labels == list(range(1, len(labels) + 1)):
            # A class with several terms has a serial number for each, in the same order as the others.
            for run in zip(*(sorted(classes[label], key=int) for label in labels), strict=True):
                runs[run] = None
                yield (
                    (before, after),
                    tuple(f"{n}{between}{label}" for n, label in zip(run, labels, strict=True)),
                )
    for run, name in itertools.product(runs, names):
        if (number := _NUMBER.search(name)) and number[0] == run[0]:
            before, after = name[: number.start()], name[number.end() :]
            if all(f"{before}{serial}{after}" in names for serial in run):
                yield (before, after), run
