"""Every number that shapes what the monitor decides, with its meaning and its source.

The source is one of:

[paper]       Zhao, Hu, Mei and Yan, or the paper that a baseline method comes from.
[simulation]  Searched on the generated scenarios of `benchmarks/`. The result is flat around the value.
[plants]      Compared with its neighbours on the development plants that docs/benchmarks.md lists.
[choice]      A round value for a stated purpose, which was not searched.

Evidence is in nats, residuals in standard deviations (sd), and time in cycles. A sweep is the p / q cycles
that reading every sensor in turn would take. Limits of size stand beside the code that enforces them.
"""

# The statistic.
SIZES = (1.0, 0.5, 2.0)  # Multiples of a mode that are watched; the paper has the first alone. [simulation]
CATCH_ALL_SHARE = 0.2  # The least prior probability of a fault that nobody listed. [choice]
CATCH_ALL_SHIFTS = (0.5, 1.0, 2.5)  # Watched on each sensor, both ways. [simulation]
NOISIER = 3.0  # The ratio of sd that stands for "noisier". [choice]
DYNAMICS_SHARE = 0.85  # Of a learned mode's prior, for its filter rather than its signature. [plants]
READ_CAP = 4.0  # The most that one screened read adds to a log statistic. [plants]
CLEAR_SHIFT = 2.0  # A shift that a few reads settle. Larger ones are tested as this. [choice]
COVERAGE_KEPT = 0.8  # A cycle: how long reads of a mode's sensors stay correlated. [simulation]
INFLATION_READS = 8  # In a row, over which a mode's innovations may move together too. [choice]
SLOWEST_PACE = 0.25  # Of the evidence clock, while most sensors are unavailable. [simulation]
PATIENCE = 4.0  # Sweeps unread that still count as chances for a fault to begin. [choice]
LEAST_PATIENCE = 16.0  # The same in cycles, for a small plant. [choice]
SUPPORT_KEPT = 0.9875  # A read: how much of its support a row keeps while it is tried on a fault. [choice]

# The screen.
OUTLIER = 4.0  # A larger residual needs a second one to confirm it. [choice]
OUTLIER_MEMORY = 4  # Reads in which that second one may come. [choice]
RECENT_READS = 5  # That a sensor's latest deviation and steps are averaged over. [choice]
ORDINARY = 1.9  # Until a sensor's holds are known, only a residual within this may be a held value. [choice]
CHANGES_TO_KNOW_HOLDS = 4  # A sensor that has changed less often is never stuck. [choice]
HOLD_MARGIN = 1.5  # Times its usual hold, beyond which a repeat is evidence of being stuck. [plants]
LEAST_HOLD = 3.0  # Cycles added to every remembered hold. [choice]
REPEAT_CAPS = (3.0, 1.0)  # Nats that one repeat gives at most: on a fine sensor, and a coarse one. [choice]
STUCK_RATE = 4.0  # Nats for each further usual hold. [plants]
LONG_HOLD = 10.0  # Usual holds of a fitted sensor, from which each further one adds a nat. [plants]
# A sensor rests at a value that it has held this many times as long as any ordinary one. [choice]
REST_RATIO = 4.0
# A source's held value has this many usual holds more, over the changes seen. [choice]
CHANGES_TO_TRUST_HELD = 2000.0
CHANGE_RATE_READS = 40.0  # Changes that a written sensor's rate of change is averaged over. [choice]
STUCK_SIZE = 4.0  # In sd: what a stuck sensor counts as, among its symptoms. [choice]

# Planning. The first two are by size: what a unit of R asks for, and how fast information meets it.
DEMANDS = (1.0, 0.95, 1.4)  # [simulation]
DISCOUNTS = (0.55, 0.18, 0.6)  # [simulation]
WAIT_DEMAND = 1.3  # Of a cycle unread, against a unit of R. [simulation]
CATCH_ALL_GAIN = 3.0  # A read's worth to a sensor's catch-all, on the scale of a mode's demand. [simulation]
PEER_INFORMATION = 0.9  # A mode's sensors within this factor of its best take turns. [choice]
FAINT_INFORMATION = 0.05  # Of a mode's best read. The planner passes over what gives it less. [choice]
LOOK_AHEAD = 5  # Sensors of a mode that are compared for what they tell of all modes. [simulation]
COMPARED_READS = 32  # Of a cycle. To save time, later ones skip that and need only be nearly best. [choice]
REVISIT_SWEEPS = 4.0  # On a fitted plant, no sensor waits longer. [plants]
JOINT_DISCOUNT = 0.6  # Of a mode's demand, for each nat that a set of reads should give it. [simulation]
JOINT_FOOTHOLD = 0.02  # Nats for the first sensor of a pair whose correlation changes. [choice]
REQUEST_DISCOUNT = 0.1  # As DISCOUNTS, for a bus request that brings many sensors. [simulation]
FOLLOW_UP_SHARE = 0.5  # Of the budget, for the standing faults. [choice]
NEARLY_BEST = 0.9  # The share of the best read's gain that will do, after COMPARED_READS. [choice]
# An input is read as if its slope were at least this, since a relation may be curved. [choice]
LEAST_SLOPE = 0.3
SPIKE_PRIORITY = 50.0  # Times the largest other weight, for a spike that must be read again. [choice]

# A quiet budget.
# A hypothesis gains a sweep of R between its turns. It is a suspect once its R is this many sweeps. [simulation]
SUSPECT_SWEEPS = 10.0
# Of the quiet budget, for suspects that come to nothing. While they take more, a suspect needs a larger R. [simulation]
SUSPECTS_SHARE = 0.05
# What the R of the smallest shift counts for in that, since it takes four times the reads to settle. [simulation]
FAINT_SUSPECT = 0.1
WARY_SWEEPS = 4.0  # The sweeps' worth of reads that suspects overspend, for each factor e on that R. [choice]
MOST_WARINESS = 8.0  # Factors e on that R, at most. [choice]
STRONG_SUSPECT = 100.0  # Times that R, from which the rest of the suspect's asset is read too. [choice]
# Of the quiet budget, at most, that pays for suspects and gaps. The sweep keeps the rest. [choice]
REPAID_SHARE = 0.5
FORGIVEN_SWEEPS = 4.0  # A debt beyond so many sweeps' worth is not paid. [choice]

# Assets.
# An asset's share of the reads and of the false alarms grows as this power of its number of sensors. [plants]
SIZE_EXPONENT = 0.5
# An asset's horizon is the monitor's over this power of its share. At 1, real sites raise twice the false alarms
# that were promised, since each machine finds new ways to run however high its threshold is. [plants]
SHARING_STEEPNESS = 1.6
LEAST_FAULT_BUDGET = 2  # Reads a cycle that an asset counts on while it has a fault. [choice]
# Reads a cycle for an asset's faults, at least: while one is new or seems to be ending, and otherwise. [plants]
FOLLOW_UP_READS = (0.5, 0.125)
NEW_FAULT_CYCLES = 30  # For which a fault counts as new in that. [plants]
UNCONFIRMED_RISE = 1.25  # Times what a residual has held for three reads, from which a read is news. [choice]
# With a memory, the scheduler weighs these parts of a sensor's statistic against cycles unread: its filters' R, and
# the R of a read that is yet to be confirmed. More would spend the sweep on sensors that are only restless. [plants]
FILTERS_WORTH, UNCONFIRMED_WORTH = 0.3, 0.05
# A sensor with less regularity than the first is restless. It keeps its turn in the sweep until its R is the second, in
# sweeps, since reading it again for less seldom leads to an alarm. [plants]
RESTLESS_BELOW, RESTLESS_SWEEPS = 0.75, 4.0
# On a slower sweep than this, inputs may blur a sensor that is no suspect more, by the ratio squared. [plants]
BRISK_SWEEP = 4.0
# Running an asset costs as much as a dozen reads, so a cycle's reads are batched on about this many. [choice]
MOST_ASSETS_A_CYCLE = 64

# The per-sensor baselines: the shift watched for, the statistics summed, and the share of compensation.
PER_SENSOR = {"tssrp": (1.0, 10, 0.0), "tras": (1.0, 1, 0.3), "random": (2.0, 10, 0.0)}  # [simulation]

# The filters of a fitted model.
FARTHEST_LEVEL = 50.0  # No healthy level wanders further. [choice]
LONGEST_COAST = 200  # Cycles unread, after which a block's filter is taken to have forgotten all. [choice]
SETTLING_READS = 3  # After a start, in which a wandering level may be found anywhere. [choice]
PLAIN_STEP = 4.0  # Standard errors of a steady sensor's last reads, at which its level waits. [simulation]
LEAST_GAIN = 0.15  # Of a standing shift, left in the innovation. [plants]
# A sensor with a larger catch-all statistic is predicted from the rest of its block. [choice]
SUSPECT_R = 50.0
FILTER_TAIL = 20.0  # Student's degrees of freedom, for the modes' filters. [plants]
FILTER_SWITCH = 1e-3  # The chance a cycle that the better of two healthy predictors changes. [choice]
LARGEST_DEFICIT = 3.0  # Nats a cycle behind the best mode, so that no transient decides a name. [plants]
FILTER_BIAS = 0.75  # A mode's filter may be off by this much on a sensor and still fit. [plants]
FILTER_VARIANCES = (0.2, 3.0)  # And its innovations' variance may lie between these. [plants]
FILTER_FIT_ODDS = 6.0  # Log odds for a filter that predicts best and shows no misfit. [plants]
# Below this, a plant's filters for blocks and modes are not worth their time. [plants]
LEAST_REGULARITY = 0.75
TEMPER_BY_CHANCE = (0.9, 0.3)  # What white noise gets: on average, and on its worst sensor. [simulation]
STEADY_VARIANCE = 0.0625  # How far a steady level may have moved, as a variance, without a fault. [choice]
LARGEST_FILTERED = 2500.0  # In sd: the modes' filters take a larger read for this. [choice]

# Diagnosis.
SIGNIFICANT = 3.5  # Standard errors at which a sensor has a symptom. [choice]
LIKELY_SCORE = 1.5  # Those at which a spreading fault has a sensor read more often. [choice]
LIKELY_WORTH = 1.0  # Of such a read, against one where the fault shows most. [choice]
MEMORY_READS = 40.0  # Of each of its sensors, that a fault is judged on. [simulation]
RECOVERY_CAP = 3.0  # The most that one read says for or against recovery. [choice]
RECOVERY = 7.0  # The CUSUM that clears a new fault. It rises with the log of age, to twice this. [simulation]
RECOVERING = 2.0  # That at which a fault seems to be ending. [choice]
LEAST_INDEPENDENCE = 0.2  # What a read of a slow sensor still counts for, in recovery. [simulation]
LEAST_SHIFT = 0.5  # Recovery is tested against at least this, until the size is known. [simulation]
WALK_SLACK = 2.0  # Standard errors of its walk since the onset, that a wandering level is allowed. [plants]
RELAPSE_CYCLES = 5000  # A fault back within this time must give more evidence to clear. [choice]
CONFIRMED = 5.0  # Evidence after the alarm that rules out a false one: a chance of exp(-5). [choice]
REAL_ODDS = 1.5  # Log odds that a fresh alarm is no false one. [choice]
TRIGGER_ODDS = 2.0  # Log odds that whatever raised the alarm is what it is. [choice]
UNEXPLAINED = 0.25  # Of a fault's energy, that a written mode may leave unexplained. [choice]
UNEXPLAINED_LEARNED = 0.45  # The same for a recorded mode. [plants]
UNFORESEEN_ODDS = 0.25  # That a trigger belongs to a fault which foresees half of its sensors. [choice]
SMALLEST_SIZE = 0.15  # Of a mode, below which it is absent. [choice]
ADDED_MODE = 12.0  # Nats by which one more mode must fit better, to be a fault of its own. [choice]
SHARE_DOUBT = 0.04  # The standard error of that share, however strong the fault. [choice]
SPREAD_DOUBT = 0.15  # That of a log ratio of spreads, however many the reads. [choice]
FAINT = 0.05  # A share of a pattern that is too small to matter. [choice]
HINT_READS = 8  # For which the symptom that raised an alarm is followed before it must be plain. [choice]
ENOUGH_SENSORS = 14  # Of a wide mode, that tell as much as all of them. [simulation]
SETTLING_SWEEPS = 4.0  # Before a name is published, in case more has moved. [simulation]
COVERED = 0.8  # Of a mode's information, that must have been read before it is named. [choice]
SETTLING_CYCLES = (6.0, 14.0)  # The least and the most that those may be. [simulation]
SPREADING = 40  # Cycles, beyond two sweeps, in which related sensors that move are the same fault. [plants]
LONGEST_SPREADING = 4.0  # Times as long, for a fault that has been spreading for a while. [choice]
TOGETHER_SWEEPS = 3.0  # Changes that are found to begin within this many sweeps began together. [simulation]
EARLY_READS = 4  # Of a sensor after an alarm, that say whether it was already wrong then. [simulation]
RELATED_CORRELATION = 0.3  # In a written covariance, from which two sensors are related. [choice]
WORSE = 3.0  # Times its published size, at which a fault is published again. [choice]
LEAST_SIZE = 2.0  # A smaller fault counts as this large, for that. [choice]
LONGEST_PAUSE = 200  # Cycles between such events, at most. The pause doubles with each. [choice]
REVIEW_BACKOFF = 8  # A fault is reviewed again after its age over this. [choice]
SENSORS_A_PAUSE = 200  # That a fault watches, for each cycle at least between its reviews. [choice]
LONGEST_REVIEW = 48  # Cycles between reviews, at most. [choice]
# Each so many standing faults add that pause again, as a review weighs all the others. [choice]
FAULTS_A_PAUSE = 3
PEAK_SHARPNESS = 40.0  # Nats for a factor e in height, where a spot is wider than any patch. [simulation]
LEAST_LISTED_CHANCE = 0.0025  # A less likely mode is left out of an event's candidates. [choice]
LEAST_RIVAL_WEIGHT = 0.0025  # Of an unlikely rival, in choosing the reads that tell rivals apart. [choice]
LEAST_WORTH = 0.05  # Of reading any of a fault's sensors, against one where it shows most. [choice]
# A fault stands while more than this share of its sensors is plainly wrong. [choice]
PERSISTING_SHARE = 0.025
PERSISTING_KEPT = 0.8  # A read: how much is kept of the evidence that one sensor is still wrong. [choice]
RECOVERY_DRIFT = 0.05  # Nats a cycle towards recovery, for a mode whose filter looks like health. [choice]
FOLLOWED_SHARE = 0.8  # Of a symptom's size, that recovery is tested against. [choice]
# Each relapse shrinks the symptom that recovery is tested against by this factor. [choice]
RELAPSE_EASING = 0.8
CHANGED_SPREAD = 2.0  # The ratio of sd about a fault's means that stands for its having changed. [choice]
# Evidence that a fault has changed since its last review, which brings the next forward. [choice]
CHANGED = 5.0
SETTLED_REVIEWS = 8  # Times LONGEST_REVIEW, for a fault that a written mode explains. [choice]
CHATTER_CYCLES = 40  # An alarm that is back within these gets an off-delay. [choice]
LONGEST_OFF_DELAY = 200  # In cycles. [choice]
LONG_ABSENCE = 200  # Cycles unread, after which a change cannot be dated to before them. [choice]
FEWEST_STEPS = 8.0  # From read to read, that say how much noisier a sensor has grown. [choice]
HEALTHY_SQUARE = 4.0  # A read whose square is below this many variances looked healthy. [choice]
# A mode with less of its information in its sensors taken apart brings its own ratio. [choice]
JOINT_ONLY = 0.25

# Verdicts.
CONFIDENT = 0.95  # The probability from which a name is certain enough to isolate a fault. [choice]
LIKELY = 0.667  # The probability from which a name that may never be certain is published. [choice]
REVISION = 0.99  # The probability that a written mode needs to replace a confident name. [choice]
WITHDRAWN = 0.2  # A published name whose probability falls below this is taken back. [choice]
TIED = 0.8  # The probability that several modes need together, to be published as "one of these". [choice]
LEAST_TIED = 0.15  # The probability that each of those needs. [choice]
GUESS_CYCLES = 5  # For which a likely name must lead before it is published. [plants]
# The same for a tie, or for "probably unknown", which a few more reads may yet settle. [choice]
VAGUE_CYCLES = 24
REVISION_BACKOFF = 8  # Each revision must hold this many times as long as the last. [choice]

# A fault's direction. "Residual sd" is the scatter of a healthy read about its nearest healthy rows.
NEIGHBOURS = 4  # The healthy rows that a read is measured from. [plants]
# A sensor that is 1 / this sd from a row already adds little more by being further. [plants]
DISTANCE_GAIN = 4.0
# The cycles of reads that share one search for neighbours, and the least that a step spans. [choice]
ROW_CYCLES = 4
ROWS_BEFORE = 16  # The rows from just before a fault that join the healthy ones. [plants]
DIRECTION_READS = 160.0  # The time constant, in sweeps, with which reads fade from a direction. [choice]
RECENT_SHARE = 0.5  # Of a fault's age: that time constant, while this is shorter. [plants]
FEWEST_DIRECTION_READS = 0.9  # A sensor with fewer reads is left out of a direction. [choice]
LARGEST_STEP = 8.0  # In usual steps. A larger one counts as this in the roughness. [choice]
# In residual sd: the offset from which a read counts towards its sensor's having moved. [choice]
MOVED_FROM = 3.0
MOVED_EVIDENCE = 4.0  # The sum of those excesses, in residual sd, at which it has. [choice]
# A fault's direction is kept as a stage each time that its age grows by this factor. [choice]
STAGE_GROWTH = 1.5
MOST_STAGES = 6  # That an example keeps beside its last direction. [plants]
PLAIN_FEATURE = 1.0  # A direction with no larger feature is too faint to be kept as a stage. [choice]
# An offset's weight is 1 / (1 + this times the lasting share of its healthy residuals). [plants]
LASTING_DOUBT = 3.0
TAIL_SHARE = 0.5  # The residual sd is at least this share of the size that 1% of the residuals pass. [plants]
LARGE_SHARE = 0.6  # Of the largest feature: only a sensor with a larger one says when a fault began. [choice]
FIRST_WEIGHT = 1.3  # Of the offsets of the sensors that moved first, which are nearest to the cause. [plants]
NOISE_BOUND = 0.5  # Times the sd of a healthy mean offset: what is taken off every offset. [plants]
ROUGHNESS_BOUND = 1.0  # The same for the roughness. [plants]
SAMPLING_BOUND = 0.5  # Standard errors that are taken off both, for the few reads behind them. [plants]
# The same for the noise that a fault has added to a sensor, which is no offset. [simulation]
JITTER_BOUND = 0.5
FEW_SENSORS = 24  # On an asset with more sensors, those three bounds grow. [choice]
# By this much for each factor e, which keeps the noise's total about the same. [simulation]
NOISE_BOUND_GROWTH = 0.4
LARGEST_FEATURE = 5.0  # That of an offset of 74 residual sd. A larger one says no more. [plants]
ROUGHNESS_WEIGHT = 0.6  # Of a change in roughness, against an offset of as many sd. [plants]

# Naming by example. A score is Fisher's z of a cosine, and `naming/by_example.py` has the formula.
SCORE_GAIN = 5.0  # Log odds for each unit by which a mode's score passes the rival's. [plants]
UNKNOWN_ODDS = 1.65  # Log odds of "unknown" against a mode that scores just as the rival does. [plants]
# A second best mode that fits better is a true rival, and no sign of an unknown one. [plants]
HIGHEST_RIVAL_SCORE = 1.3
# Beyond odds of e to 1, log odds count for this share: the mode may have a twin that nobody has listed. [plants]
HIGH_ODDS_SHARE = 0.6
LEAST_RIVAL_SCORE = 0.45  # Stands for the second best mode, where the model has few. [plants]
HIGHEST_COSINE = 0.99  # Two occurrences of one mode are seldom nearer, so a higher one says no more. [plants]
UNLIKE = (0.3, 0.7)  # Between these scores a mode's odds are faded in from 0. [choice]
LEAST_AGREEMENT = 0.25  # The cosine that an example needs over the fault's own sensors. [choice]
MISSING_PENALTY = 0.4  # Off the score of an example whose largest offset the fault lacks altogether. [plants]
# Of the length of a fault's features to an example's. Beyond it the score loses its log. [plants]
LARGEST_RATIO = 2.5
# Of a score: how well the fault's earlier stages fit. The rest is how well it fits now. [plants]
PAST_SHARE = 0.3
ORDER_PENALTY = 0.8  # Off the score of an example whose sensors all moved in the opposite order. [choice]
# Off a score that leaves out the sensors of a fault which began at the same time. [plants]
APART_PENALTY = 0.4
# Between these cosines with its examples, the most that a mode's filter may claim rises from UNCHECKED_FILTER to 1.
FILTER_LIKENESS, UNCHECKED_FILTER = (0.4, 0.8), 0.72  # [plants]
# The worth of a read, against one where the fault shows most: of a sensor that its direction lacks, and of the one
# that best separates the likeliest modes. [choice]
DIRECTION_WORTH, SEPARATION_WORTH = 1.0, 1.0
ALIKE = 0.8  # The cosine from which an unknown fault is said to be like an earlier one. [choice]

# Learning while monitoring, and the residuals that rest on it.
LEARNING_DELAY = 200  # A read is learned from this long after it was scored, if no alarm came. [plants]
LEARNING_SWEEPS = 10.0  # The same in sweeps, if that is longer. [choice]
KEPT_FOR_ACCEPT = 200  # Cycles beyond that for which a read is kept, in case its alarm is accepted. [choice]
THRESHOLD_PEAKS = 5  # Of the whole statistic, that the threshold rests on. [plants]
PEAK_MEMORY = 30_000  # Peaks are kept for this long, or for PEAKS times the horizon. [plants]
# The peaks that an accepted one of a log statistic counts for, since its alarm cut it short. [simulation]
TAUGHT_WEIGHT = 3.0
# Times its level: the most that a block or an unconfirmed alarm teaches a residual. [plants]
PLAUSIBLE_PEAK = 2.5
# On a sweep no longer than this, a block teaches its whole peak: capping it there mostly adds false alarms. [plants]
THOROUGH_SWEEP = 4.0
TAIL_INDEX = 4.0  # Of the power law by which a residual's peaks are extrapolated. [plants]
THRESHOLD_SLACK = 0.5  # Nats by which the peaks overstate it, as their parts seldom coincide. [plants]
LEAST_LEVEL = 1.5  # The level of white noise, and so the least that a residual has. [simulation]
LARGEST_DISCOUNT = 0.25  # Nats by which the peaks may lower the threshold below log ARL0. [plants]
SPARE_ALARMS = 2.0  # False ones beyond the promise, that chance may explain. [choice]
EXCESS_ALARM_GAIN = 3.0  # Nats on the threshold, for each factor e of false alarms beyond those. [choice]
STEEPEST_TAIL = 3.0  # Nats a factor e of horizon, at most, for a model with no memory. [plants]
PERSISTENCE_CYCLES = 10.0  # The time constant of a residual's slow average. [plants]
LONGEST_GAP = 8  # Cycles that one read may speak for in that average. [choice]
# The prior of each residual, from RANGE on. Health seldom breaks a relation. [plants]
RESIDUAL_PRIORS = (1.0, 3.0, 1.0, 1.0, 1.0)
LENIENCY = 2.0  # Times its levels, added for a sensor while its accepted state is learned. [plants]
# The time constant of a relation's usual width, which says when to read its inputs. [choice]
WIDTH_CYCLES = 30.0
LEVEL_CYCLES = 2000.0  # The time constant of the learned level, which names are measured from. [choice]
BANDWIDTH = 0.15  # Of the kernel regression on other sensors, in their sd. [plants]
KERNEL_TAIL = 3.0  # Its kernel is (1 + distance^2 / this)^-4, which extrapolates smoothly. [choice]
EXTRAPOLATION = 0.3  # Variance added for each unit of squared distance from all known states. [plants]
RESOLUTION = 0.05  # No relation or range is trusted more finely, in the sensor's sd. [plants]
CELL_READS = 100.0  # That a remembered state averages. [choice]
UNSEEN_WALK = 30.0  # Times its mean's variance: how far a level may walk and look steady. [simulation]
SWITCH_PENALTY = 4.0  # Nats by which another regime must explain the reads better. [simulation]
REGIME_TAIL = 8.0  # Student's degrees of freedom, for that comparison. [choice]
# The weight of a suspect's read in that comparison, since it is read again and again. [choice]
SUSPECT_VOTE = 0.25
OVERRULED_SWEEPS = 4.0  # A switch between accepted states that is undone within these was wrong. [choice]
FEW_REGIMES = 3  # A machine with more is taken to show a fault in any of them but its lowest. [plants]
DUTY_SEPARATION = 10.0  # In sd, from which regimes differ as running does from standing. [choice]
FLICKER_CYCLES = 3  # A stay in a regime that is shorter than this is no visit. [choice]
HASTE_KEPT = 0.8  # The share of the evidence of short visits that outlasts the next visit. [choice]
# Cycles that give one peak of each score. Peaks closer than this are one disturbance. [choice]
PEAK_BLOCK = 200
LENIENCY_CYCLES = 300.0  # The time constant with which LENIENCY fades. [choice]
# A change that stood for longer is an operating point, and no passing disturbance. [choice]
LASTING_CYCLES = 200
# Variance added to the level of an accepted sensor that has not plainly moved. [choice]
ACCEPTED_DOUBT = 0.25
WRITTEN_ROWS = 2000.0  # Written means are taken to be as good as a fit to so many rows. [choice]
LONGEST_REST = 30_000  # Cycles that a written sensor may hold a value, until its holds are learned. [choice]
# Of an input that cannot be used, in the sd of the whole recording. [choice]
UNKNOWN_INPUT_VARIANCE = 1 / 0.15
LEAST_CORRELATION = 0.15  # With a sensor, for another to be tried as its input in a large plant. [choice]
# A read with a larger squared error does not refine an accepted regime's level. [choice]
MEASURED_SQUARE = 8.0
# In sd, the most that one short visit counts for. Two such visits are no evidence yet. [choice]
HASTE_A_VISIT = 4.0

# Context.
NOVEL_CYCLES = 40  # For which a plant may still be following a context that was out of its range. [choice]
LOST_SWEEPS = 4.0  # A context that has not been read for this long, or for 8 cycles, may be lost. [choice]
LOST_VARIANCE = 0.05  # It is, once it may have moved by this share of its variance. [choice]
ABSURD = 10.0  # A context is absurd beyond its range by this many times the largest value in it. [choice]
ABSURD_CHANGE = 3000.0  # One that never changed must also be this far off, in its own units. [choice]

# Trends. A width is that of a trend's healthy range.
TREND_MARGIN = 1.5  # Widths beyond its limits, from which a trend gains evidence. [plants]
BRIEF_MARGIN = 2.5  # Widths more for the fastest trend, and half as many for each slower one. [plants]
LEAST_WIDTH = 0.06  # Added to the range of a level or a relation, in the sd of the whole recording. [plants]
TREND_GAIN = 12.0  # Nats for each further width that lasts one time constant. [plants]
FASTEST_GAIN = 0.25  # Nats a cycle, at most. What is brief is for the residuals to judge. [plants]
PLAIN_EXCESS = 0.75  # Widths beyond its limits, from which a trend is part of a standing fault. [choice]
# Turns widths into the sd that a symptom is judged in: it has recovered below 0.4. [choice]
TREND_SYMPTOM = 5.0
FOLLOWED_WIDTHS = 2.0  # The size of a fault, from which a trend can say whether it is over. [choice]
TREND_ERRORS = 2.0  # Standard errors that are taken off a trend's excess. [plants]
TREND_READS = 4.0  # The fewest reads that a trend averages. [choice]
TIME_CONSTANTS_TO_LEARN = 8.0  # For which a trend is watched before it has limits. [plants]
SHORT_RECORD_DOUBT = 1.0  # Widths added to a range, over the root of the time constants behind it. [plants]
# Also added, in the sd of the whole recording, over the root of its cycles. [plants]
SHORT_RECORD_WIDTH = 4.0
LIMIT_GROWTH = 0.5  # Widths by which a limit may give way, while its chart ages by a factor e. [plants]
CHART_REACH = 5.0  # Widths of the fastest trend, beyond which a read is clipped. [choice]
LEAST_ACTIVITY = 0.05  # Added to the activity before its log is taken, as a share of the usual. [choice]
LEAST_ACTIVITY_WIDTH = 0.2  # Added to the range of that log. [plants]
CONTEXT_DOUBT = 0.5  # Of a context's effect, as far as it is extrapolated. [choice]
SHIFT_DOUBT = 0.2  # Widths by which an accepted shift may have been mismeasured. [simulation]
DISTINCT_WIDTHS = 0.7  # Of the fastest trend, from which an accepted change is a mean of its own. [choice]
MEASURING_READS = 500.0  # That an accepted mean or regime is measured over, and is then fixed. [choice]
FAULT_MEAN_READS = 32.0  # The latest reads under a fault, that say where an accept finds a signal. [choice]
STAY_MARGIN = 2.0  # Times the longest healthy stay, from which a stay is evidence. [choice]
STAY_GAIN = 6.0  # Nats for each further such stay. [choice]
FEWEST_STAYS = 12  # That the fit must have seen, to know how long a healthy one can be. [choice]
LEAST_STAY = 16.0  # The longest healthy stay is taken to be at least this long. [choice]
SCHEDULE_GAIN = 16.0  # Nats for each hour in a regime that is new to that hour of the week. [choice]
SCHEDULE_WEEKS = 2  # In which an hour of the week must have been seen before it is judged. [choice]
