"""The model of a spectrum, and the numbers that the method assumes.

    height = sum over signals of (area x multiplet) + unassigned lines + baseline + error

- A multiplet is its compound's lines at this field, each with the shape that the shim gave to the whole sample. Its
  shift, width, Gaussian share and couplings have Gaussian priors.
- The signals of a compound share its amount, and nothing else: no shift is predicted from another.
- An unassigned line is a single line of that shape. Lines like those around a signal may also hide under it.
- The baseline is straight within a region, or a penalised spline where the spectrum stands on protein.
- The error is the noise, and how far real lines depart from their model.

Shifts and couplings of chemistry, limits on input and the settings of the solver stand where they are used. After
changing a number here, run the `validation.quantification` modules.
"""

# Lines. A width is the full width at half height.
SMOOTHING_HZ = 0.75  # hides truncation ripples, and keeps all areas
USUAL_WIDTH_HZ = 1.5  # of a well-shimmed line after that; noise is independent over this distance
POINTS_PER_WIDTH = 3.3  # with fewer, doublets that nearly coincide are shared out less repeatably
CORE_WIDTHS = 3  # from its centre, where a Lorentzian has fallen to 3 %: the reach of a matched filter
FLANK_WIDTHS = 7  # where it has fallen to 0.5 %, and the baseline shows
RESOLUTION_WIDTHS = 1 / 3  # how well a peak's top gives its position; closer lines cannot be told apart
MOST_SHIM_LINES = 4  # enough for a peak that is both split and skewed
SHIM_WIDTHS = 2  # from the top; a line further off belongs to another compound, or to the background
GOOD_SHAPE = 0.03  # of the standard's height at the worst point; a closer match makes the tails less repeatable
WIDTH_SAMPLE_LINES = 30  # the tallest; their lower quartile is the width of a line where the standard cannot tell
MAIN_LINE = 0.4  # of the tallest in a multiplet: between the 1:2 of a triplet and the 1:3 of a quartet

# How far real lines depart from their model, as standard deviations.
SHAPE_ERROR = 0.02  # of the height, at any point
CROWDING = 0.3  # of a region's median height above its floor: the lines that overlap too much to be fitted
TAIL_ERROR = 0.03  # of an area, as tails merge with the baseline; no number of signals averages that out
NEIGHBOUR_ERROR = 0.2  # of what neighbours put under a signal, since that is their flanks and least known
WIDTH_SPREAD = 0.06  # of the width, as molecules relax differently
GAUSSIAN_SPREAD = 0.06  # in the Gaussian share
COUPLING_SPREAD = 0.003  # relative; lactate and threonine differ by 0.05
SIGNAL_SPREAD = 0.05  # relative, between the signals of one molecule, by relaxation and water suppression
UNRESOLVED_GAUSSIAN = 0.6  # of a signal's extra width; couplings that the library leaves out widen it like a Gaussian
UNASSIGNED_WIDENING = 0.3  # of the reference's width: the extra width of an unknown compound's line, and its spread
ABSORPTION = 2.0  # a line that a fit lacks is this many times what it leaves in the residual
HIDDEN_MISFIT = 2 * ABSORPTION  # times the residual as an error, since the points of one line err together

# Shifts.
STABLE_RANGE_PPM = 0.012  # signals with no wider search range give the sample's offset
STABLE_SPREAD_PPM = 0.002  # how closely they agree on it
STRAY_PPM = 0.03  # salts, metal ions and binding can move any signal this far
STANDARD_STRAY_PPM = 0.05  # and TSP or DSS this far
NEIGHBOURHOOD_HZ = 30.0  # to either side; so far, a spectrum is equally crowded and its baseline straight
LARGEST_COUPLING_HZ = 18.0  # between protons, and so the farthest that the next line of a multiplet can be

# The protein and lipid background of blood.
BLOOD_BROAD_SHARE = 0.15  # `broad_share` is under 0.07 in urine and media, and over 0.35 in NOESY and CPMG of blood
KNOT_HZ = 8.0  # between the 2 Hz of a metabolite's line and the 20 Hz of the narrowest lipoprotein's
WIDTH_SPREAD_ON_BACKGROUND = 0.02  # a line that is freer to widen takes in the humps under it
BEND_SHARE = 1 / 3  # the spline's usual bend, as a share of the largest one near it in a first estimate

# J-resolved spectra.
JRES_WIDTH_HZ = 4.0  # of a line in a band, after the sine bells
JRES_LOSS = 3.0  # relaxation and imperfect refocusing take up to this many times more from a signal than from TSP

# KIMBLE's integration.
INTERVAL_WIDTHS = 1.5  # to either side of each line, which holds four fifths of a Lorentzian

# Decisions.
Z_95 = 1.96
DETECTION_SIGMAS = 3.3  # the usual limit of detection: 5 % of false positives and of false negatives
FLAW = DETECTION_SIGMAS * SHAPE_ERROR  # of a peak's height; anything lower beside it may be an error of its shape
STRONG_SIGMAS = 20  # a peak this far above the noise has a measurable shape, and few others are as tall
SAME_AMOUNT = 1.6  # a matched filter reads equal amounts up to this factor apart, as widths vary
SIZE_EXPONENT = 1.5  # of a peak's size in the odds that it is the signal sought, since large unknowns are rare
DOMINANT = 3.0  # one explanation of a peak prevails over another at 3 to 1, in odds or in area (Jeffreys 1961)
LARGEST_OK_ERROR = 0.2  # relative; bioanalytical guidelines allow as much at the limit of quantification
BROADENED = 1.2  # times the width of the sample's narrow lines; a wider standard is bound to protein
UNSUITED_SHARE = 0.3  # of peaks left unassigned: about 0.1 with the right library, and over 0.6 with another
