"""Heads and their models."""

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
# Of brain, skull and scalp, in S/m. They are MNE's defaults.
CONDUCTIVITIES = (0.3, 0.006, 0.3)
# Fitting the template: the errors of fiducials and of scalp points, how many independent points a
# head shape is worth, and the spread of one axis's scale about the mean of the three.
FIDUCIAL_ERROR, SCALP_ERROR, SCALP_POINTS, SHAPE_SPREAD = 0.008, 0.003, 40, 0.05
