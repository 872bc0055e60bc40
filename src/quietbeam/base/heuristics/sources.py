"""Covariances, tests, radii and peaks."""

# Covariances

# Folds of the cross-validation. More cost time, and change little.
FOLDS = 4
# In continuous data, one fold's weights give way to the next one's over so many seconds.
FOLD_FADE = 0.05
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
# An evoked response's signal subspace holds the eigenvalues beyond those of so many sign flips.
# Tuned. It has so many more than there are sources, since noise outdoes a weak source in some.
EDGE_FLIPS, SPARE_COMPONENTS = 19, 2
# A factor that explains less than this share of one channel's noise variance is tried for removal.
FAINT_FACTOR = 0.05

# Champagne

# Budgets: the dimensions in which locations differ most, and steps. It stops once the cost
# falls by less than the tolerance, and drops a source that has less of a degree of freedom.
CHAMPAGNE_DIMENSIONS, CHAMPAGNE_STEPS = 100, 40
CHAMPAGNE_TOLERANCE, UNUSED_SOURCE = 2e-3, 1e-5
# Tuned. Its noise is this multiple of the most that noise explains anywhere, since at the true
# level chance would switch sources on. It is at most the second share of what a dipole explains.
CHAMPAGNE_NOISE, CHAMPAGNE_STRONGEST = 1.5, 0.5
# The standard deviation, in mm, of the patches in the image of distributed activity.
DISTRIBUTED_EXTENT = 8.0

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
# Tuned. The noise that an average's control shows is too low by this length over its own.
SHORT_CONTROL = 0.12
# Tuned. The rough directions hold this share of the brain's power. An average has an artefact if it
# has so many times more there than noise can, and that is this share of the pattern's power.
ROUGH_POWER, ROUGH_MARGIN, ROUGH_LEAK = 0.01, 2.0, 0.03
# Tuned. A dipole can explain this share of such an artefact, as when it is in one sensor.
ARTEFACT_FIT = 0.4
# Tuned. Standard errors of log power in power's threshold, with and without held-out data.
HELD_OUT_ERRORS, IN_SAMPLE_ERRORS = 2.5, 6.0
# Fewer blocks have too few distinct resamples for a radius.
FEWEST_FOR_RADIUS = 4
# Tuned. The share of the residual that a resample keeps. The observed response holds one draw of
# noise, and a resample adds a second. With all of the first, radii are several times too large for
# weak sources; with none, rivals are ignored. So the radius's coverage is a calibration.
RESIDUAL_SHARE = 0.5
# A radius of the first size takes in most of a brain. Misfit is sought near a peak, and so says
# nothing of distances beyond the second.
WIDEST_RADIUS, WIDEST_MISFIT = 0.1, 0.03
# Tuned. A source's misfit is sought in so many patterns of the fields within this distance, where
# there is far less noise than in all. This share of the misfit radius is an error of position.
MISFIT_PATTERNS, MISFIT_REACH, MISFIT_SHARE = 10, 0.02, 0.8
# Budget: a refit may land on so many locations that reach this share of the image's top.
REFIT_CANDIDATES, REFIT_LEVEL = 800, 0.25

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
STRONG_MARGIN, STRONG_CHANGE = 3.0, 0.4
# Few blocks allow no such margin. There, a change by this share need only beat so many of the
# swaps. Noise does that once in a hundred with a dozen short trials, and more rarely with more.
HUGE_CHANGE, HUGE_LEVEL = 1.0, 0.975
# A change that the blocks share evenly is sought in so many leading components.
FEW_COMPONENTS = (2, 6)
# Tuned. A source that a whitener suppresses by less, in power, does not cancel itself.
HARMLESS_SUPPRESSION = 4.0
# Beyond this, what a head model gets wrong of the source rivals the source itself. Undoing a
# lesser suppression in full would only let in the background that the pattern holds.
HARMFUL_SUPPRESSION = 30.0
# Tuned. What the head model and a source's extent add to the 95 % radius of a patch of cortex
# without showing as misfit: for MEG with a BEM and with spheres, and the same for EEG alone.
MEG_BEM_ERROR, MEG_SPHERE_ERROR, EEG_BEM_ERROR, EEG_SPHERE_ERROR = 0.0065, 0.009, 0.003, 0.008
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
# Tuned. Dipoles do not describe the data if their median misfit radius exceeds this, and noise
# cannot be the cause: the response is far above it, or a noise radius is below this share of that.
DISTRIBUTED_MISFIT, DISTRIBUTED_NOISE = 0.02, 0.5
# Fewer dipoles stand for wide sources, such as both auditory cortices, and their radii say so.
DISTRIBUTED_DIPOLES = 3
# A position farther than this from every vertex is not on the surface.
OFF_SURFACE = 0.010
