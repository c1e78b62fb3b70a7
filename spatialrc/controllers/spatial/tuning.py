"""The thresholds of the per-period law, each with its reason. Numbers refer to docs/law.md.

The C export takes every value from here. Frequencies are in cycles per sample.
"""

TINY = 1e-200  # keeps divisors from zero
FROZEN = 1e12  # the weight of the past for an order that must not move

# (5) The fit. Damping is relative to one evenly observed period, and moves no fixed point.
RIDGE = 1e-3  # keeps a period with short gaps solvable
TRAVEL_RIDGE = 1e-4  # less, since a period excites the columns of a travel only weakly
GAP_RIDGE = 0.1  # added if none of the period is covered, so that noise stays out of gaps
LARGEST_HINT = 0.01  # the most damping that `noise_std` can ask for
SCALED_RIDGE = 1e-4  # times the plain map's: the scaled map takes what both could explain
TERM_RIDGE = 1e-4  # a term is unexcited below 1% of the unit that speed and period give it
CONSTANT_RIDGE = 0.3  # with orders below 1, since a free constant would hide all but their slope
HOLD_BACK = 0.2  # least weight of the past, for columns that one period cannot tell apart
GEOMETRY_RETENTION = 0.99  # per period, of where the axis has been; a travel forgets nothing
EXCITED = 0.05  # an order counts in a period that gives this fraction of what is known of it
ROUNDING = 1e-12  # a column that varies by less than this of its mean square is constant

# (6) The motion: the period's lowest speed, as a fraction of its highest.
STEADY = 0.5  # from here on, one loop gain applies
STOPPED = 0.1  # under this, the axis may have reversed

# (8) The prior variance of G.
BASE_PRIOR = 0.2  # a model is usually within 45% at low frequency
MODEL_LIMIT = 0.035  # here the prior has risen by 1, as models lack lags and modes from here on
LARGEST_PRIOR = 20.0  # makes the first step 5%, which a resonance of gain 20 survives
SPEED_SENSITIVITY = 2.0  # G is unknown again once the speed has changed by half

# (9) to (12) The variances and the trend.
SIGNIFICANT = 3.0  # a power counts for what it has beyond this many variances; noise passes 5%
EXPLAINED = 9.0  # a variance explains up to this many times its power: three standard deviations
NOISE_PERIODS = 5  # the noise is a median over so many periods, so that two outliers do not count
FIRST_NOISE = 0.002  # of the first residual's power is taken for noise, if the neighbours show less
FORGETTING = 0.04  # by which V grows per period; the Kalman gain settles near this value
AGREEMENT = 5.0  # variances; two periods of noise agree by more about once in a thousand
ISOLATED = 16.0  # an innovation with this many times its neighbours' power is no glitch
COLLAPSED = 0.25  # of its power; a ripple that falls below this is overcompensated, so act at once
TREND_PERIODS = 8.0  # a drift too slow for two periods to show is found in a mean over so many
TREND_CLIP = 2.5  # standard deviations to which an innovation is clipped in that mean
TREND_VARIANCE = 1 / (2 * TREND_PERIODS - 1)  # of that mean, for noise of variance 1
LEAD_VARIANCE = 1 / (4 * TREND_PERIODS)  # half of that, since N overstates the noise about twice

# (13) to (15) The updates.
CLEAR_STEP = 8.0  # variances of x; a smaller step only follows noise or drift, and would bias G
GROWING = 6  # periods in a row of a growing residual, which noise gives once in 5,000
SMALLEST_LOOP_GAIN = 0.05  # bounds the step that a residual can ask for
STILL_MOVING = 0.5  # of a jump of x counts as its variance, as it may move as far again

# (16) to (19) What is applied.
RINGING = 2.0  # an order with this many times its neighbours' noise may sit on a resonance
MOST_RINGING = 30.0  # limits that ratio, which is unbounded without sensor noise
FEW_PERIODS = 16.0  # a noise level from one period may be this many times too low
BENEFIT_PERIODS = 128.0  # over which the benefit is scored; this should span several moves
RECENT = 3.0  # but over no more than the run divided by this, as first steps say little of later
SWAMPED = 2.0  # a period whose error has more times the effect's power counts for less
HARMLESS = 0.02  # an effect under this fraction of the error's power is lost in chance
NO_BENEFIT = 0.5  # at this best multiple of the feedforward, learning only breaks even
FULL_BENEFIT = 0.9  # from this best multiple on, all is applied
LEAST_OVERALL = 0.1  # is always applied, so that a benefit can show again
SEPARATING = 8  # first periods that are not scored, while terms and maps are being told apart
OFF_PHASE = 0.5  # the model cannot judge an order whose G has a smaller cosine
MISJUDGED = 0.1  # nor the whole, if such orders have this fraction of the feedforward's power
LEAST_BLEND_RATE = 4.0  # new weights take over within a quarter of a period
EXPLAINED_PERIOD = 0.01  # an estimate explains a period if it misses under this of its power
IMMATERIAL = 1e-3  # a disturbance under this fraction of the map's power is not counted as rejected

# (20) The guard.
GROWTH = 1.1  # the limit is this many times the RMS residual without learning,
NOISE_MARGIN = 2.0  # plus this many times the RMS noise
MATERIAL = 1e-3  # a residual under this fraction of the ripple's power is left alone
MATERIAL_IF_ENTANGLED = 0.25  # the same where the residual differs between periods in any case
NEGLIGIBLE = 1e-6  # feedforward under this fraction of the residual's power is not its cause
PATIENCE = 2  # periods over the limit, since the first step may go the wrong way
SEVERE = 4.0  # at this many times the limit's power, the guard does not wait
NARROW = 6.0  # a divergence has this many times the power around it, unlike a glitch
TEST_PERIODS = 2  # for which an order is off, so that ringing can decay before it is judged
BACKOFF = 8  # factor on that time for each earlier alarm after which the residual fell,
MOST_ALARMS = 4  # up to this many
SUSPECT_PERIODS = 64  # of learning without an alarm, after which earlier ones are forgotten
SPEED_CHANGE = 1.2  # a change of speed by this factor releases a held order
CAUTION_AFTER_TRIP = 4.0  # factor on P per trip, for orders that cannot measure G
IMPROVED = 0.25  # weights are proven once the residual is under this of its power at the start

# (21) The output bound. The fractions are of power.
BOUND = 10.0  # times the RMS of the largest disturbance seen, which allows for its peaks
SILENT = 0.01  # a period shows the true disturbance if the feedforward is under this of it,
COMPENSATED = 0.25  # or if the residual is under this of it, and no larger than without learning
