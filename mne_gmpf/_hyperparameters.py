"""Every number that the model assumes, with its unit and its reason.

Costs are prior log-odds against something, in nats. benchmarks/ablation.py halves and
doubles each of these.
"""

# Dipoles

#: nats. The cost of a dipole. It sets how often noise alone gives one.
DIPOLE_COST = 2.0
#: nats. The cost of a dipole's being a source, against a generator of ongoing activity.
SOURCE_COST = 13.0
#: nats. The same, for a single field, against being hidden in the diffuse part.
HIDDEN_COST = 8.0
#: A dipole with this share of the diffuse part's energy is as likely a hot spot as not,
HOT_SPOT_SHARE = 0.7
#: and so is a single field that gains so many nats for each wave of that part.
HOT_SPOT_GAIN = 3.0
#: A dipole with this share of the energy of those in step with it is as likely their
#: error as not: a head model gets a fifth of a field wrong,
ERROR_SHARE = 0.04
#: and in EEG a quarter.
EEG_ERROR_SHARE = 0.06
#: The odds of either kind fall as the strength to the minus this power.
SHARE_TAIL = 9.0
#: nats. The cost of a change in a rhythm's power, against its swings between trials.
CHANGE_COST = 4.0
#: nats. The cost of a source's being active in a wavelet of the baseline.
BASELINE_COST = 3.0
#: nats. The cost of a diffuse part, with which every wave has errors of the sensors.
DIFFUSE_COST = 8.0
#: nats. The cost of each wave in which it also has currents.
DIFFUSE_WAVE_COST = 2.0
#: The prior standard deviation of the correlation between two waves' diffuse parts.
WAVE_CORRELATION = 0.3
#: nats. The cost of a source's being active in a further wave.
WAVE_COST = 0.5
#: Configurations differ by this factor less than their log-odds say.
TEMPERATURE = 3.0
#: nats. The cost of a source's being an area, against a single field.
AREA_COST = 1.5
#: m along each axis. The widths that an area may have, each as likely as its volume.
AREA_WIDTHS = 0.009, 0.015, 0.025
#: nats. The cost of a source's having a width, against a point.
WIDTH_COST = 2.5
#: m. The radius of the largest patch that a single dipole stands for,
PATCH_RADIUS = 0.02
#: and of the largest that is a sum of folds: an epileptic discharge may span 30 cm².
FOLDS_RADIUS = 0.03
#: Am/m². The moment of a patch with several folds, over the disc that it spans.
PATCH_DENSITY = 2.5e-4
#: The random moments in a patch, along each axis, over its net moment.
PATCH_MOMENT = 0.3
#: nats. The cost of a source's being a mirrored pair, against a single one.
PAIR_COST = 1.0
#: m along each axis. How far the two sources of a pair are from mirroring each other.
MIRROR_ERROR = 0.01
#: The concentration of one's currents about the mirror image of the other's.
MIRROR_LIKENESS = 4.0
#: nats. The cost of a source's travelling, which is rarer than a standing neighbour.
PATH_COST = 13.0
#: nats. The cost of a standing dipole's setting off, in a stream's step.
MOTION_COST = 6.0
#: m/s along each axis. The typical spread of activity along the cortex.
SPEED = 0.3
#: A moment's prior variance across the cortical normal, over that along it. The
#: normals of a decimated mesh are off by some 25 degrees.
LOOSENESS = 0.1
#: A moment's prior size, over that which gives the observed field in the best-seen
#: orientation, which the normal seldom is.
MOMENT_SCALE = 2.5
#: The probability that an active coefficient's successor in its band is active too.
PERSISTENCE = 0.5
#: s. A shorter silence, such as a zero crossing, does not switch a dipole off.
LONGEST_GAP = 0.1
#: s. The past that the filter takes a dipole to stand still in.
MEMORY = 0.25

# Groups

#: m along each axis. How far people's own places may lie from the common one, with the
#: errors of their heads. Each is as likely.
PEOPLE_SPREADS = 0.005, 0.008, 0.013
#: A common source is one that at least this share of people have.
LEAST_PREVALENCE = 0.25
#: A person's power in a source is the group's, or this many times more or less.
PEOPLE_POWER = 2.5
#: The share of its power in which a person's waveform differs from all the others'.
OWN_WAVEFORM = 0.05
#: The expected number of sources of a person's own, with a common one's time course.
OWN_SOURCES = 0.1
#: Until a baseline shows it, the noise along a field is taken to have this many times
#: the modelled variance: with a covariance, and with an average alone. Trials show it.
UNSEEN_NOISE = 2.0, 5.0
#: The share of a template's error, by variance, that is the same in all people.
SHARED_TEMPLATE_ERROR = 0.5

# Errors of the head model

#: The largest signal-to-noise energy ratio that the lead field's accuracy bears.
LARGEST_SNR = 5e4
#: The number of independent patterns in the error of a field.
ERROR_PATTERNS = 8
#: The share of its variance that is out of step with the field, and shows in every row.
ERROR_LEAK = 0.1
#: The RMS error of the EEG's size against the MEG's, which depends on the skull.
EEG_GAIN_ERROR = 0.25
#: m. The RMS error of a careful coregistration: 3 mm, and 2 degrees at 6 cm.
COREGISTRATION_ERROR = 0.0035
#: The share of its variance that distorts a field, and does not merely move it.
DISTORTION = 0.4
#: The RMS error of a source's depth in EEG, as a share of its distance from the head's
#: centre, when the skull's conductivity is known to a factor of two.
SKULL_ERROR = 0.1
#: m. The RMS error that a template adds, in place of the subject's own head.
TEMPLATE_ERROR = 0.011

# Noise

#: s. The data on each side of a window that the noise is also learned from.
CONTEXT = 1.0
#: The prior standard deviation of the change in a log spectrum's shape, from one half
#: octave to the next and one group of components to the next.
SPECTRAL_ROUGHNESS = 0.25
#: The noise has at most this many times the power that the baseline shows.
BASELINE_MARGIN = 3.0
#: The prior probability that the noise along one field, in one band, has c times the
#: modelled variance falls as c to the minus this power.
BACKGROUND_TAIL = 5.0
#: The same where no trials and no covariance have shown the noise.
GUESSED_TAIL = 2.5
#: What endless copies of a window are worth in telling a source from ongoing activity,
#: whose variance differs by some 25 % between the wavelets of a band.
STATIONARY_COPIES = 32
#: The number of patterns of ongoing activity that a baseline alone can teach.
ONGOING_PATTERNS = 10
#: A spatial pattern with this many times the usual variance is a component of its own.
OUTLIER = 5.0
