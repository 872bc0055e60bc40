"""Reading files: triggers, and the checks on what a file says."""

# Triggers

# A contact bounces for a few milliseconds, and no trials follow each other this closely. More
# pulses in a row than the second are a train of stimuli.
BOUNCE_SECONDS, LONGEST_BOUNCE = 0.015, 10
# A pulse of one sample is a glitch if the pulses of its code are usually this many samples long.
GLITCH_RATIO = 5
# A line holds each code until the next if less than this share of its steps go to zero.
RETURNS_TO_ZERO = 0.1
# Whole numbers that change at more than this share of the samples are a voltage, not codes.
BUSIEST_CODES = 1 / 3
# Noise leaves codes readable while nearly all samples stay this close to a whole number.
CODE_NOISE = 0.3
# An analogue pulse is this many standard deviations of the noise high, which noise never reaches.
# It starts at the first share of the pulses' height, and is over only below the second.
PULSE_HEIGHT, PULSE_LEVELS = 10.0, (0.5, 0.25)
# The upper byte floats if it is on for this share of the time between codes. Buttons are briefer.
FLOATING_SHARE = 0.25

# Damage

# No amplifier gives equal samples on all channels. Writers pad a file's last record in this way,
# which seldom takes this many seconds; a copy that was broken off leaves more.
BLANK_SECONDS = 2.0

# Sensor positions

# Electrodes lie this far from their centre, from a newborn's to a large head. The units differ
# tenfold, so only one of them fits. A unit sphere stands for a head of the second radius.
CAP_SIZE, UNIT_SPHERE = (0.035, 0.15), 0.095
# So many named electrodes fix a frame, if they miss a template's by less than this on average.
FEWEST_NAMED, TEMPLATE_MISFIT = 6, 0.02
# A cap in the head frame is turned (in degrees) and shifted against the template by less than this.
# Wrong axes turn it by 90 degrees, and an origin at the head's centre shifts it by 40 mm.
CAP_TURN, CAP_SHIFT = 35.0, 0.03
# Positions in no stated frame are left as they are if they are this close to the template's.
SAME_TURN, SAME_SHIFT = 10.0, 0.01
# Sensors of one recording agree this well between two programs, whose head frames differ a little.
SAME_SENSORS = 0.005
