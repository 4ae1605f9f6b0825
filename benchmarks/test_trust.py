"""How often a wrong result is called reliable, and a sound one is not."""

from collections import Counter

import numpy as np

from spoil import BRAINS, WAYS, simulated_voxel, trial, worst_error
from workloads import data_folder

SEEDS = range(1000, 1040)
WRONG, MOST = 0.25, 0.02


def outcome(sound, found):
    if not sound.reliable:
        return "false alarm"
    if found is None:
        return "refused"
    if not found.reliable:
        return "unreliable"
    return "silently wrong" if worst_error(found, sound) > WRONG else "right"


def test_spoiled_scans(figure):
    total = Counter()
    for way in WAYS:
        counts = Counter(outcome(*trial(way, seed, data_folder())) for seed in SEEDS)
        figure(f"{way.__name__}: {dict(counts)}")
        total += counts
    figure(f"all {total.total()}: {dict(total)}")
    assert max(total["silently wrong"], total["false alarm"]) < MOST * total.total()


def test_sound_brains(figure):
    alarms = Counter()
    for k, brain in enumerate(BRAINS):
        for seed in range(100):
            random = np.random.default_rng([seed, k, SEEDS[0]])
            alarms[brain] += not simulated_voxel(random, brain).either(random).run().reliable
    figure(f"false alarms in 100 of each: {dict(alarms)}")
    assert alarms.total() < MOST * 100 * len(BRAINS)
