"""The best of repeated runs, which other load on the machine disturbs least."""

import time


def least_seconds(function, clock=time.process_time, budget_s=0.05):
    times, end = [], clock() + budget_s
    while (start := clock()) < end or not times:
        function()
        times.append(clock() - start)
    return min(times)
