"""Read a run's relabelled draws and its final report. Start it before, during or after own_sampler.py."""

import numpy as np

import streamrelabel as sr

with sr.Subscriber(run="example") as subscriber:
    mu = [draw.values["mu"] for draw in subscriber.draws() if not draw.warmup]
    *_, report = subscriber.reports()

print(f"{len(mu)} draws; the means of mu are", *np.mean(mu, axis=0).round(2))
print(f"{report['verdict']}: R-hat is {report['max_rhat']:.3f}, and was {report['max_rhat_raw']:.3f} as sent")
