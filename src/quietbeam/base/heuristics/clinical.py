"""The clinical analyses."""

# The event-related beamformer and laterality

# Fewer trials have too few plus-minus averages for a noise floor.
FEWEST_FOR_FLOOR = 8
# In fewer trials, the average is a large part of the covariance, and the weights partly cancel it.
FEW_FOR_WEIGHTS = 16
# A maximum of an instant's image is the largest within this distance. These images are rough.
INSTANT_NEIGHBOURHOOD = 0.015
# A pattern with this many times the power of a single trial's noise cancels itself off the grid.
CANCELLING_POWER = 30.0
# Tuned. One with this multiple is spared, if at most so many dipoles explain this share of it.
SPARED_POWER, SPARED_DIPOLES, SPARED_FIT = 10.0, 2, 0.9
# The customary index beyond which a side dominates.
DOMINANT = 0.2
# Locations this near the midline belong to neither hemisphere.
MIDLINE = 0.010
# A source's counterpart in the other hemisphere is sought this far from its mirror image, if the
# sensors get less than this share of the power from there.
OPPOSITE_REACH, LESS_VISIBLE = 0.012, 0.75
# The index is the mean over these thresholds. Lower ones let in noise, and higher leave one spot.
LATERALITY_LEVELS = (0.2, 0.5)
# Budget: the peaks that count on each side.
PEAKS_PER_SIDE = 8

# Spikes and extent

# Spikes stand out best above the slow rhythms. Marked ones need not be found, so keep more of them.
SPIKE_BAND, MARKED_BAND = (20.0, 70.0), (10.0, 70.0)
# Spikes are reviewed in a wide band, which shows their true shape and the slow wave that follows.
REVIEW_BAND = (3.0, 70.0)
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
# Tuned. Events are an electrode's or a sensor's if it alone explains the first share of what their
# dipole does. Beyond the second they lie just under it, and are muscle if their mean frequency is
# above this: motor units last about 10 ms, and spikes 20 to 70.
ONE_SENSOR, NEAR_SENSOR, MUSCLE_FREQUENCY = 0.7, 0.4, 32.0
# Tuned. A spike is also measured against so long on each side, where that is this much louder than
# the rest of the recording. So short a stretch is often a little louder by chance.
SURROUNDINGS, BUSY = 0.3, 1.25
# Tuned. The heart's field fits best at the bottom of a grid that reaches below this height.
NECK = -0.015
# In EEG it can fit up to this height, and is then known by its beat: so many transients of so many
# standard deviations, at intervals in this range, of which the last share are within the one before
# of their median. Higher in the head, such a train may be a periodic discharge.
HEART_HEIGHT = 0.015
BEAT_JITTER, REGULAR_BEATS = 0.2, 0.6
# Budgets: kurtosis peaks, sources, events at each, reruns without artefacts, and their patterns.
KURTOSIS_PEAKS, MOST_FOCI, MOST_EVENTS, SPIKE_ROUNDS, MOST_ARTEFACTS = 32, 16, 300, 3, 8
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
