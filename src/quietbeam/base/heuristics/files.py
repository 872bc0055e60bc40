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
