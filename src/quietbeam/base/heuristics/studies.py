"""Constants of whole studies: group tests and their tables."""

# The share of the largest variance that a group test adds to every voxel's (Ridgway et al., 2012).
VARIANCE_FLOOR = 0.1
# A voxel joins a cluster beyond the t that has this one-sided p. Any value gives a valid test, and
# a lenient one suits images as smooth as these.
CLUSTER_FORMING = 0.01
# A further peak of a region is listed if the effect falls by this share of its height on every path
# to a higher one. Smaller bumps are noise on a stronger source's leakage.
PEAK_DIP = 0.15
# With 30 magnetometers, one source's side lobes reach 0.6 of its height. So a further peak below
# this share of its region's top is listed only if so many people have a source so near it.
SIDE_LOBE, OWN_PEAK_SHARE, OWN_PEAK_REACH = 0.75, 0.2, 0.025
# The recordings on a test's two sides differ in a measure, such as their trial counts, if its t
# exceeds this. A weaker tendency cannot carry an image past a threshold that is corrected for the
# whole brain.
UNEQUAL_T = 3.0
# Such a difference is reported if it scales the images by this share, or by enough to account for
# the second share of a listed effect.
UNEQUAL_GAIN, UNEQUAL_SHARE = 0.05, 0.25
