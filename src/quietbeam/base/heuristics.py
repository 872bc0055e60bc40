"""Every constant that is a matter of judgement and can change a result, with its reason.

Results keep a copy in ``settings["heuristics"]``. Lengths are in metres, times in seconds and
frequencies in Hz. "Tuned" marks a value with no derivation, which was chosen on simulations and on
one real background.
"""

# Channels and rank

# Amplitudes, as shares of the sensor type's median. An electrode beside the reference is small, so
# only a dead one counts as flat.
FLAT_MEG, FLAT_EEG = 0.02, 1e-6
# A channel this many times its type's median is broken, unless another follows it as one would
# follow a real field: with this correlation, and at least this share of its amplitude.
NOISY, FOLLOWER_CORRELATION, FOLLOWER_SIZE = 8.0, 0.8, 0.2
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

# Covariances

# Folds of the cross-validation. More cost time, and change little.
FOLDS = 4
# The loadings that cross-validation tries: 49 powers of ten between these.
LOADING_EXPONENTS = (-5, 1)
# Tuned. A covariance without its data is loaded by this much times rank / samples, within limits.
LOADING_PER_DIMENSION, LEAST_LOADING, MOST_LOADING = 0.05, 0.01, 0.3
# Tuned. Sources are seen through the strong directions, so spectra are measured with heavy loading.
COARSE_LOADING = 0.5
# Tuned. A short control is whitened by a model of sources everywhere, to this power in place of
# 0.5: on real background the full step does harm, and half of it does not.
MODEL_EXPONENT = 0.25
# Locations in that model. More do not change its spectrum.
MODEL_SOURCES = 1500
# Sensor noise is taken to fill this share of the dimensions alone.
QUIETEST = 0.1
# Tuned. Weights that must find a source see no eigenvalue exceed the control's by more than this,
# or they would cancel a source between the grid's points.
MOST_EXCESS = 10.0
# A larger signal subspace, or more background factors, only fit noise and take time.
MOST_COMPONENTS, MOST_CONTROL_FACTORS = 20, 80
# A factor that explains less than this share of one channel's noise variance is tried for removal.
FAINT_FACTOR = 0.05

# Weighting an evoked response in time

# Tuned. Flattening a spectrum stops at this share of its top, so that a stop band stays out.
SPECTRAL_FLOOR = 0.05
# Tuned. Evoked responses are taken to lose half their power by this frequency.
RESPONSE_CORNER = 50.0
# Tuned. Cosine terms with less than this share of the best one's weighted power are dropped.
WEAKEST_TERM = 0.03
# Tuned. The slowest terms of the baseline predict the active window, with this ridge.
BASELINE_TERMS, BASELINE_RIDGE = 24, 0.05
# Budgets: cosine terms; trials for the coarse whitener, for spectra, and for power's spectrum; and
# columns that stand for the average's noise.
MOST_TERMS, WHITENER_TRIALS, SPECTRUM_TRIALS, SPECTRUM_PIECES, NOISE_COLUMNS = 256, 16, 64, 8, 400

# Tests and radii

# Budgets: trials are resampled in at most so many blocks, which allow far more flips than are used.
EVOKED_BLOCKS, POWER_BLOCKS = 64, 32
# Any fixed set of locations gives a valid test, and neighbours add little to it.
TEST_LOCATIONS = 2500
# Tuned. A peak's statistic is the largest of those locations within this distance.
TEST_NEIGHBOURHOOD = 0.015
# Tuned. Noise never reaches this multiple of its threshold. A source that does would partly cancel
# itself in a whitener that includes it, so it is fitted and tested with the background's whitener.
HIGH_SNR = 3.0
# Tuned. An evoked response's noise threshold is this χ² tail at a typical location, or this
# multiple of the noisiest. An average's is higher again: its control shows only part of the noise.
NOISE_TAIL, NOISIEST_MARGIN, AVERAGE_MARGIN = 1e-4, 2.0, 2.0
# Tuned. Standard errors of log power in power's threshold, with and without held-out data.
HELD_OUT_ERRORS, IN_SAMPLE_ERRORS = 2.5, 6.0
# Fewer blocks have too few distinct resamples for a radius.
FEWEST_FOR_RADIUS = 4
# Tuned. The share of the residual that a resample keeps. The observed response holds one draw of
# noise, and a resample adds a second. With all of the first, radii are several times too large for
# weak sources; with none, rivals are ignored. So the radius's coverage is a calibration.
RESIDUAL_SHARE = 0.5
# Budget: a refit may land on so many locations that reach this share of the image's top.
REFIT_CANDIDATES, REFIT_LEVEL = 800, 0.25
# The share of the largest variance that a group test adds to every voxel's (Ridgway et al., 2012).
VARIANCE_FLOOR = 0.1

# Trials share samples if so many principal components of the two correlate this well at some lag,
# over at least this share of a trial. Independent trials stay far below that.
OVERLAP_COMPONENTS, OVERLAP_CORRELATION, LEAST_OVERLAP = 12, 0.9, 0.1
# An unbroken chain of overlapping windows is cut after so many of their lengths. What the runs then
# share at their ends is a small part of them.
CHAIN_WINDOWS = 4
# Events closer than this are one, of a trigger that bounces.
BOUNCE = 0.03
# A sinusoid is locked to the trigger if its patterns in the average's baseline and in the rest have
# this cosine; at a harmonic of the mains, if that is so many standard errors. At most so many are.
LINE_COSINE, MAINS_ERRORS, MOST_LINES = 0.7, 3.5, 6
# Strong changes of power are sought in at most so many principal components, with so many samples
# for each, against so many swaps.
STRONG_COMPONENTS, SAMPLES_PER_COMPONENT, STRONG_SWAPS = 24, 12, 199
# One stands out if it is this many times as far above the swaps' median as their 90th percentile
# is, which noise reaches about once in a thousand, and changes by the first share of its power.
# Few blocks allow no such margin, so beating every swap is enough with the second share.
STRONG_MARGIN, STRONG_CHANGE, HUGE_CHANGE = 3.0, 0.4, 1.0
# Tuned. A source that a whitener suppresses by less, in power, does not cancel itself.
HARMLESS_SUPPRESSION = 4.0
# Tuned. What the head model and a source's extent add to the 95 % radius of a patch of cortex:
# for MEG with a BEM and with spheres, and for EEG alone with a BEM and with spheres.
MEG_BEM_ERROR, MEG_SPHERE_ERROR, EEG_BEM_ERROR, EEG_SPHERE_ERROR = 0.010, 0.011, 0.008, 0.017
# The usual error of a coregistration, or of finding the head in the helmet.
COREGISTRATION_ERROR = 0.004

# Peaks

# Peaks closer than this are one, in every analysis. The sensors hardly resolve less.
SAME_SOURCE = 0.010
# Budgets: sources of a multi-source model, its nuisance dipoles, and the peaks of one image.
MOST_SOURCES, MOST_NUISANCE_DIPOLES, MOST_PEAKS = 8, 5, 20
# Budgets: lattice points that a search holds, that it starts from, and that get weights. Peaks are
# refined between the points anyway.
SEARCH_LOCATIONS, START_LOCATIONS, FILTER_LOCATIONS = 40_000, 5000, 150_000
# The lead field is fitted within so many grid steps, which fixes a cubic even from one side.
FIT_NEIGHBOURHOOD = 3.1
# Refinement ends after so many steps or at this step size, far below any real error. It jumps to
# the top of a quadratic that fits its stencil to this share.
REFINE_STEPS, FINEST_STEP, QUADRATIC_MISFIT = 60, 1.2e-4, 0.1
# How far a peak may move when it is refined on another image than the one that it was found in.
REFINE_REACH = 0.025
# Refitting ends after so many sweeps or once nothing moves this far. The first few sweeps search
# everywhere, since a source may have been a compromise between two far apart.
REFIT_SWEEPS, GLOBAL_SWEEPS, SETTLED = 10, 3, 3e-4
# Tuned. A field that keeps less of its whitened energy once the other sources are removed is not
# new. Without this limit, pairs of huge, nearly cancelling dipoles would fit the noise.
NOVELTY = 0.15
# Tuned. Unless the user gave the count, a dipole that explains less than this share of what its
# neighbour does is part of that neighbour, if it lies within the first distance. The second holds
# if it is not far above the noise, or if the refit multiplied its gain by dragging that one away.
NEIGHBOUR_SHARE, NEIGHBOURS, DOUBTFUL_NEIGHBOURS, DRAG = 0.5, 0.025, 0.045, 1.5
# Tuned. A source must explain this share of what the stronger ones do. Less is what an imperfect
# head model leaves of them, which is phase-locked too and would pass any test.
MODEL_ERROR = 0.03
# A position farther than this from every vertex is not on the surface.
OFF_SURFACE = 0.010

# Nulls and regions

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
# A warning names regions whose fields are this similar, that leak this much or have so low a gain.
ALIKE, LEAKY, FAINT_GAIN = 0.8, 0.25, 0.1

# The event-related beamformer and laterality

# Fewer trials have too few plus-minus averages for a noise floor.
FEWEST_FOR_FLOOR = 8
# In fewer trials, the average is a large part of the covariance, and the weights partly cancel it.
FEW_FOR_WEIGHTS = 16
# A maximum of an instant's image is the largest within this distance. These images are rough.
INSTANT_NEIGHBOURHOOD = 0.015
# A pattern with this many times the power of a single trial's noise cancels itself off the grid.
CANCELLING_POWER = 30.0
# The customary index beyond which a side dominates.
DOMINANT = 0.2
# Locations this near the midline belong to neither hemisphere.
MIDLINE = 0.010
# The index is the mean over these thresholds. Lower ones let in noise, and higher leave one spot.
LATERALITY_LEVELS = (0.2, 0.5)
# Budget: the peaks that count on each side.
PEAKS_PER_SIDE = 8

# Spikes and extent

# Spikes stand out best above the slow rhythms. Marked ones need not be found, so keep more of them.
SPIKE_BAND, MARKED_BAND = (20.0, 70.0), (10.0, 70.0)
# Less background than this gives no usable covariance.
FEWEST_SECONDS = 5.0
# The least time between two spikes, and how far from a mark its peak is sought.
SPIKE_GAP, AROUND_MARK = 0.1, 0.03
# Clusters of marked spikes merge while their spikes are, on average, closer than this.
CLUSTER_DISTANCE = 0.02
# A filter's side lobes stay below this share of its response to a spike.
RINGING = 0.2
# A peak must exceed so many standard errors of a Gaussian's kurtosis. Without spikes it must also
# exceed the kurtosis that a resting brain's own rhythms reach.
KURTOSIS_ERRORS, RESTING_KURTOSIS = 6.0, 1.0
# Tuned. A new source must see its spikes so much better than the known ones do.
SPIKE_ADVANTAGE = 1.2
# Tuned. What a dipole explains less of is an artefact, or gets a warning.
POOR_FIT, DOUBTFUL_FIT = 0.25, 0.6
# Tuned. A source with a single spike needs this multiple of the threshold.
LONE_SPIKE = 4 / 3
# Tuned. The heart's field fits best at the bottom of a grid that reaches below this height.
NECK = -0.015
# Budgets: kurtosis peaks, sources, events at each, reruns without artefacts, and their patterns.
KURTOSIS_PEAKS, MOST_FOCI, MOST_EVENTS, SPIKE_ROUNDS, MOST_ARTEFACTS = 32, 10, 300, 3, 8
# A frequent transient raises a sample's squared length by less than chance does in hundreds of
# dimensions. So the few largest principal components are tested on their own as well, with this
# share of the samples trimmed in each of so many sweeps.
OUTLIER_DIMENSIONS, OUTLIER_TRIM, OUTLIER_SWEEPS = (4, 12, 40), 0.3, 8
# A real background has bursts. What outlying samples add, up to this variance, belongs to it.
BURST_VARIANCE = 1.0
# Budgets: runs of samples in the first look, and patterns that stand for recurring transients.
PILOT_RUNS, TRANSIENT_PATTERNS = 64, 8
# Patches' centres lie this far from the best dipole, then from the best ones; at most so many.
PATCH_SEARCH, PATCH_POLISH, PATCH_CENTRES = 0.045, 0.008, 400
# Tuned. A patch that explains less gets a warning. An area is not ruled out if its misfit is within
# this factor of the least.
GOOD_PATCH, PLAUSIBLE_MISFIT = 0.75, 1.1

# Heads without an MRI

# A typical adult: the sphere's radius and centre, and the fiducials' half width and depth.
ADULT_RADIUS, ADULT_CENTRE, ADULT_FIDUCIALS = 0.093, (0.0, 0.011, 0.047), (0.075, 0.099)
# The radii that a scalp and a helmet can have, from infants to adults.
SCALP_RADII, HELMET_RADII = (0.04, 0.125), (0.05, 0.17)
# Digitised points farther than this from the sphere are strays.
STRAY_POINT = 0.03
# How far a head's centre may be from the helmet's: with a transform, and to be trusted without one.
OFF_CENTRE, OFF_CENTRE_UNPLACED = 0.06, 0.025
# A head is longer than it is wide. In units of the scalp sphere's radius: the half-axes of the
# ellipsoid that the brain stays within, and how far it reaches below the centre.
BRAIN_HALF_AXES, BRAIN_DEPTH = (0.88, 1.08, 0.98), 0.8
# Locations keep this distance from MEG sensors, and from a BEM, which is inaccurate near its
# surface. MNE's grids keep the same from a BEM.
SENSOR_CLEARANCE, SKULL_MARGIN = 0.008, 0.005
# Fitting the template: the errors of fiducials and of scalp points, how many independent points a
# head shape is worth, and the spread of one axis's scale about the mean of the three.
FIDUCIAL_ERROR, SCALP_ERROR, SCALP_POINTS, SHAPE_SPREAD = 0.008, 0.003, 40, 0.05


def heuristics() -> dict[str, float | tuple[float, ...]]:
    """Every constant above, by name."""
    return {name: value for name, value in globals().items() if name.isupper()}
