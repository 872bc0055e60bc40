"""Channels, rank, filtering and trials."""

# Channels and rank

# Amplitudes, as shares of the sensor type's median. An electrode beside the reference is small, so
# only a dead one counts as flat.
FLAT_MEG, FLAT_EEG = 0.02, 1e-6
# A channel this many times its type's median is broken, unless another follows it as one would
# follow a real field: with this correlation, and at least this share of its amplitude.
NOISY, FOLLOWER_CORRELATION, FOLLOWER_SIZE = 8.0, 0.8, 0.2
# An electrode has lost the scalp if it is below the first share of the median while its neighbours
# are above the second, and if no channel correlates with it by the first of these, though most have
# a partner above the second. Beside the reference, the neighbours would be small as well.
DEAD_SIZES, DEAD_CORRELATIONS = (0.55, 0.75), (0.35, 0.8)
# Processing has emptied the directions below a cliff of this height in the eigenvalues, if they
# are under this share of the mean. Rounding to 16 bits leaves less.
RANK_CLIFF, EMPTY_EIGENVALUE = 100.0, 1e-4
# A cliff from so many times the count of independent samples to so many is the end of the data.
END_OF_DATA = (0.9, 1.2)
# A rank below this share of the channels is that of a simulation without noise.
LEAST_RANK = 1 / 8
# Two covariances show one empty direction with differences up to this sine.
SAME_DIRECTION = 0.05
# The weakest direction of an MEG head model is dropped if its cosine with the radius exceeds the
# first, and its share of the strongest direction's power is below the second.
RADIAL_COSINE, RADIAL_POWER = 0.8, 0.16
# A forward for a head position farther away gets a warning: it exceeds a clear source's error.
HEAD_MOVED = 0.003

# Filtering and trials

# The usual band of an evoked response, for continuous data that still drift.
EVOKED_BAND = (1.0, 40.0)
# A lower high-pass is the amplifier's, and leaves offsets and drifts in.
NO_OFFSET = 0.5
# Trials are cut this far beyond the windows; for virtual sensors farther, for their wavelets.
TRIAL_MARGIN, WAVELET_MARGIN = 0.1, 0.2
# Low-passed trials are held in a band-limited basis if that loses less of any channel's variance.
COMPACT_LOSS = 1e-4
# The scatter about an average needs two contrasts to be cross-validated.
FEWEST_TRIALS = 3
# Pieces of continuous data, for power: long enough to resolve a band, and short enough to be many.
PIECE_SECONDS, WANTED_PIECES = (0.25, 2.0), 16
# The share of a piece that is tapered at each end, against leakage from outside the band.
TAPER = 0.125

# Rejection

# A piece's score is its loudest channel's variance over that channel's median. An outlier's score
# is so many times the median score; tuned to where bursts of muscle begin to hide a weak source.
OUTLYING = 8.0
# Real backgrounds have long tails, so it is also so many times the 95th percentile of the ordinary
# scores, and the upper quartile of all. What a quarter of the pieces hold, the whitener learns.
OUTLYING_TAIL, OUTLYING_QUARTILE = 5.0, 3.0
# Fewer pieces than this have no median to speak of.
FEWEST_TO_JUDGE = 5
# Conditions, windows or runs whose median scores differ so many times are judged each on its own.
UNLIKE_GROUPS = 3.0
# Continuous data are judged in pieces that resolve the band, within these lengths.
JUDGED_SECONDS = (0.5, 2.0)
# An outlier stays if so many dipoles explain this share of its field. Two real sources reach it
# on a coarse grid, and the jaw's muscles do not. Where spikes are sought, far less is enough.
BRAIN_DIPOLES, BRAIN_SHARE, SPIKE_SHARE = 3, 0.9, 0.6
# Those dipoles are sought among so many locations: at least, to cover the brain, and at most.
BRAIN_LOCATIONS = (200, 1500)
# In A·m. The largest spikes and slow waves stay below a few thousand nAm.
MOST_MOMENT = 1e-5
# Losing a larger share of the data gets a warning.
MANY_REJECTED = 0.25
