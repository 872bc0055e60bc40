"""Nulls and regions."""

# A null takes this share of a region's power, or of an average's. An average with so few patterns
# is a set of topographies, which are all nulled.
REGION_POWER, EVOKED_POWER, FEW_PATTERNS = 0.9999, 0.99, 5
# Budget: the locations that stand for a nulled region.
NULL_LOCATIONS = 2000
# Tuned. Noise added to the data covariance, per dimension and independent sample: measured, or
# white. With few samples, filters cancel the signal.
NOISE_BLEND, WHITE_BLEND = 2.0, 0.5
# Tuned. k and α keep leak under the first reachable limit and this share of the best SNR. Even
# cross-talk and noise count with these weights against focal cross-talk.
LEAK_LIMITS, LEAST_SNR, EVEN_WEIGHT, NOISE_WEIGHT = (0.05, 0.1), 0.1, 3.0, 0.2
# Tuned. Soft filters weigh focal cross-talk and noise so much against even cross-talk.
SOFT_FOCAL, SOFT_NOISE = 0.2, 0.1
# Tuned. A region's activity is clear if it is so many standard errors of a variance, and a dipole
# or even activity explains this share of its field. It is even if that explains this share of what
# a dipole does.
ACTIVE_POWER, ACTIVE_FIT, EVEN_FIT = 16.0, 0.8, 0.95
# A measured gain within the first share of that for even activity is the same. Below the second,
# a warning says that the filter cancels the activity.
SAME_GAIN, CANCELLED_GAIN = 0.1, 0.5
# A warning names regions whose fields are this similar, that leak this much or have so low a gain.
ALIKE, LEAKY, FAINT_GAIN = 0.8, 0.25, 0.1
