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
# It widens until so many cycles of each edge fit between the event and the active window's far end,
# since early responses are sharp and late ones slow. The lower edge stops at the last value.
EVOKED_CYCLES, LOWEST_EDGE = (0.5, 4.0), 0.1
# A shorter baseline does not resolve the mains, so they are sought in the samples before it too.
MAINS_BASELINE = 0.1
# A lower high-pass is the amplifier's, and leaves offsets and drifts in.
NO_OFFSET = 0.5
# A baseline has an offset if its mean has this multiple of its variance.
OFFSET_POWER = 2.0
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

# Stimulators

# An artefact's steepest step is within this time of the event, and so many times the usual step of
# an average of at most so many trials.
STIMULUS_DELAY, STIMULUS_SHARPNESS, STIMULUS_TRIALS = 0.012, 5.0, 60
# Its steps stay above this share of the steepest for at most this time. An N20's take longer.
STIMULUS_CORE = (0.2, 0.008)
# It is bridged while its steps exceed both so many times the usual one and this share of the
# steepest, but for no longer than this.
STIMULUS_EDGE, STIMULUS_LONGEST = (2.0, 0.003), 0.016
# What is left after it is projected out if it is so many times the usual change over such a time,
# and below this share of the pulse, as a source that sets in is not. It is measured for this long.
STIMULUS_TAIL = (2.0, 0.5, 0.002)
# Mains are taken out of that average if they leave less than this share of its steps' variance. The
# fields of the notch that a bridge cuts into them are projected out, down to the second share.
STIMULUS_MAINS, STIMULUS_NOTCH = 0.7, 0.1
# Nothing is projected out that lasts past this time, when the cortex may begin to answer.
EARLIEST_RESPONSE = 0.013
# What fills more than this share of the active window is what the user asks about.
STIMULUS_IN_WINDOW = 0.25

# Runs and head positions

# Head positions this close are one: coils are located no better.
SAME_POSITION = 0.0005
# Fields that are mapped farther get a warning, and beyond twice this they are not mapped.
TOO_FAR_TO_MAP = 0.025
# Fields are mapped through currents on shells at these shares of the head's radius, and at least
# this far from every coil.
MAP_SHELLS, MAP_CLEARANCE = (0.45, 0.65, 0.8), 0.015
# The variance of sensor noise and the amplitude of the room's field, against the brain's. Tuned.
MAP_LOADING, ROOM_FIELD = 3e-5, 10.0
# Fields are left out if their mapping errs by these shares of their variance: for want of sensors,
# and for their likeness to the room's. The second errors are few and alike, so they show sooner.
MAP_ERRORS = (0.15, 3e-4)
# Only Maxwell filtering leaves this share of the MEG channels' directions empty.
MAXWELL_EMPTY = 0.4
# Sensor noise is measured in this share of the directions: the weakest, with least of the brain.
NOISE_DIRECTIONS = 0.15
# Per metre: a planar gradiometer's usual noise over a magnetometer's.
GRADIENT_NOISE = 75.0

# Implausible input

# The size of a typical channel, in T, T/m and V: from the average of thousands of trials, to drifts
# and the fields of a poorly shielded room.
PLAUSIBLE_SIZES = {"mag": (1e-17, 1e-7), "grad": (1e-15, 1e-6), "eeg": (1e-9, 5e-3)}
# In A·m. The background of even such an average is larger.
LEAST_MOMENT = 1e-11
# Sensors this far apart, as a root mean square, move a source by more than a clear one's error.
SENSORS_MOVED = 0.003
# The order of channels is judged in this band, above drifts and below the mains and most muscle,
# in at most so many pieces of this length, if a sensor type has so many channels.
ARRANGEMENT_BAND, ARRANGEMENT_PIECES, FEWEST_ARRANGED = (5.0, 30.0), (24, 0.5), 16
# It takes so many patterns that stand above independent noise, and at most so many are used.
ARRANGEMENT_PATTERNS = (2, 6)
# This share of the directions counts as smooth, and channels in a random order have as much of
# their patterns there. Real recordings have far more than the second share.
SMOOTH_DIRECTIONS, LEAST_SMOOTHNESS = 1 / 3, 0.7

# A piece with less than this share of the usual variance is a gap that was filled with a constant.
BLANK_SHARE = 1e-12
