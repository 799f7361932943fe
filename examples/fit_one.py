"""Fit one failure log, and ask it the release questions."""

import jaxrel as jr

fit = jr.fit("jelinski-moranda", jr.datasets.load("ntds").head(26))
print(fit)
print("faults left:", fit.remaining_faults(level=0.95))
print("failures in the next 100 days:", fit.predict_failures(100))
print("days to one failure in 100:", fit.time_to_intensity(0.01, level=0.95))
