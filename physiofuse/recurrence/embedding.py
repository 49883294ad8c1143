"""Choosing the delay and dimension of a delay embedding."""

import numpy as np

from physiofuse.support.compiling import compiled

_BINS, _POINTS = 16, 600


@compiled()
def choose_delay(samples: np.ndarray, longest: int) -> int:
    """The first minimum of the auto mutual information (Fraser and Swinney, 1986), or `longest` if none comes."""
    spread = samples.max() - samples.min()
    if spread == 0:
        return 1
    codes = np.minimum(((samples - samples.min()) / spread * _BINS).astype(np.int64), _BINS - 1)
    previous = np.inf
    for delay in range(1, min(longest + 2, len(codes))):
        joint = np.zeros((_BINS, _BINS))
        for n in range(len(codes) - delay):
            joint[codes[n], codes[n + delay]] += 1 / (len(codes) - delay)
        independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        information = np.sum(joint * np.log((joint + 1e-300) / (independent + 1e-300)))
        if information >= previous:
            return delay - 1
        previous = information
    return longest


@compiled()
def choose_dimension(samples: np.ndarray, delay: int, highest: int) -> int:
    """The lowest dimension with under 5% false nearest neighbours (Kennel et al., 1992), or else `highest`.

    A neighbour is false if the next coordinate moves it away by ten times its distance.
    """
    states = len(samples) - highest * delay
    if states < 10 or samples.max() == samples.min():
        return 1
    times = np.arange(0, states, -(-states // _POINTS))
    squared = np.zeros((len(times), len(times)))
    for dim in range(1, highest):
        latest, following = samples[times + (dim - 1) * delay], samples[times + dim * delay]
        false = 0
        for i in range(len(times)):
            nearest, least = i, np.inf
            for j in range(len(times)):
                squared[i, j] += (latest[i] - latest[j]) ** 2
                if squared[i, j] < least and abs(times[i] - times[j]) > delay:
                    nearest, least = j, squared[i, j]
            false += (following[i] - following[nearest]) ** 2 > 100 * least
        if false < 0.05 * len(times):
            return dim
    return highest
