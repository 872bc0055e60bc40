"""The constants that are a matter of judgement, and that several modules use.

One with a single user stands in that module. "Tuned" marks a value that has no derivation.
"""

MOST_PEAKS = 20  # that one image lists
USUAL_RADIUS = 0.015  # m; stands in for the radius of a peak that has none
OFF_SURFACE = 0.010  # m from every vertex, beyond which a position is not on the surface
DOMINANT = 0.2  # the customary laterality index beyond which a side dominates
SPIKE_GAP = 0.1  # s between two spikes at least
FOLDS = 4  # of a cross-validation; more cost time, and change little
LEAST_DELAY = 0.04  # s up to which delays are sought at least, as a leg's muscles need
SEARCH_LOCATIONS = 40_000  # that a search holds; peaks are refined between them
BEAT_BAND = (8.0, 35.0)  # Hz in which heartbeats are sought
HEART_RATES = (0.55, 3.0)  # beats a second that a heart can have
LONGEST_SEGMENT = 10.0  # s in a segment for coherence, so that there are enough of them
SEGMENT_DELAYS = 5.0  # times the longest delay in a segment, whose ends lose coupling
RECTIFY_HIGHPASS = 10.0  # Hz before a muscle's signal is rectified, against movement and offsets
NULL_LOCATIONS = 2000  # that stand for a nulled region, for speed
FEWEST_TRIALS = 3  # since the scatter about an average needs two contrasts to be cross-validated
LEAST_LOADING = 0.01  # share of the mean variance that a covariance without its data gets; tuned
ALIKE = 0.8  # cosine of two regions' fields, above which they are warned of
LEAKY = 0.25  # share of cross-talk, above which a region is warned of
# shares of cross-talk, of which a filter keeps the first that it can; tuned
LEAK_LIMITS = (0.05, 0.1)
# Hz; the customary delta to gamma, which ends below the mains
BAND_EDGES = (1.0, 4.0, 8.0, 13.0, 30.0, 45.0)
FEWEST_SEGMENTS = 8  # segments that a spectrum at rest needs
# times a band's edges, out to which the power law under a peak is fitted
PEAK_FLANKS = (0.65, 1.25)
# one-sided p of a cluster's voxels; any is valid, and smooth images suit this
CLUSTER_FORMING = 0.01
TRIAL_MARGIN = 0.1  # s beyond the windows at which trials are cut
MOST_MOMENT = 1e-5  # A·m; the largest spikes and slow waves stay below a few thousand nAm
MOST_SOURCES = 8  # of a multi-source model, for speed
COARSE_LOADING = 0.5  # for spectra, since sources are seen through the strong directions; tuned
SPECTRUM_TRIALS = 64  # from which a spectrum is taken, for speed
CHAIN_WINDOWS = 4  # after which a chain of overlapping windows is cut; its parts then share little
TAPER = 0.125  # share of a segment that fades at each end, against leakage from outside the band
# m; a typical adult's half width between the ears, and depth to the nasion
ADULT_FIDUCIALS = (0.075, 0.099)
ADULT_RADIUS = 0.093  # m; of a typical adult's scalp sphere
TEMPLATE_MISFIT = 0.02  # m by which named electrodes may miss a template's on average
UNIT_SPHERE = 0.095  # m; the head that positions on a unit sphere stand for
FAR_FROM_GREY = 0.01  # m from all grey matter, beyond which a peak is not named after any
SKIN_LEVEL = 0.25  # share of the way from the air's brightness to the tissue's; tuned
WIDEST_GAP = 0.006  # m that close the head's mask: wider than ear canals, nostrils and bone
SAME_SOURCE = 0.010  # m within which two peaks are one; the sensors hardly resolve less
HEAD_MOVED = 0.003  # m from the forward's head position, which exceed a clear source's error
NO_OFFSET = 0.5  # Hz; a lower high-pass is the amplifier's, and leaves offsets and drifts in
