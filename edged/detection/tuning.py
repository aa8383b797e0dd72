"""Every number that shapes what the monitor decides, with its meaning and its source.

The source is one of:

[paper]       Zhao, Hu, Mei and Yan, or the paper that a baseline method comes from.
[simulation]  Searched on the generated scenarios of `benchmarks/`. The result is flat around the value.
[plants]      Compared with its neighbours on the development plants that docs/benchmarks.md lists.
[choice]      A round value for a stated purpose, which was not searched.

Evidence is in nats, residuals in standard deviations (sd), and time in cycles. A sweep is the p / q cycles
that reading every sensor in turn would take. Limits of size stand beside the code that enforces them.

Each comment describes the constant below it. The terms are in the glossary of `edged.detection`.
"""

# --- The statistic ---

# The multiples of each mode's pattern for which R is kept. The paper has only the first. [simulation]
SIZES = (1.0, 0.5, 2.0)
# The least prior probability that the next fault is one that nobody listed. [choice]
CATCH_ALL_SHARE = 0.2
# The shifts, in sd, that each sensor's catch-all watches for, both up and down. [simulation]
CATCH_ALL_SHIFTS = (0.5, 1.0, 2.5)
# The ratio of faulty sd to healthy sd that the hypothesis "noisier" assumes. [choice]
NOISIER = 3.0
# The share of a learned mode's prior that goes to its filter. Its signature gets the rest. [plants]
DYNAMICS_SHARE = 0.85
# The most nats that one screened read adds to a log statistic. [plants]
READ_CAP = 4.0
# A shift, in sd, that is large enough for a few reads to settle. Larger shifts are tested as this one. [choice]
CLEAR_SHIFT = 2.0
# The share of a mode's `coverage` that is kept each cycle. It sets how long reads of its sensors stay
# correlated. [simulation]
COVERAGE_KEPT = 0.8
# The number of consecutive reads over which a mode's innovations are also checked for moving together. [choice]
INFLATION_READS = 8
# The least rate of the evidence clock, in ticks a cycle, that unavailable sensors can cause. [simulation]
SLOWEST_PACE = 0.25
# The most sweeps unread that add to R, as cycles in which a fault could have begun. [choice]
PATIENCE = 4.0
# The least value of that limit, in cycles, which matters on a small plant. [choice]
LEAST_PATIENCE = 16.0
# The share of its support that a row keeps at each update, while it is tried on a standing fault. [choice]
SUPPORT_KEPT = 0.9875

# --- The screen for spikes and held values ---

# A residual of more sd than this is an outlier, and needs a second outlier to confirm it. [choice]
OUTLIER = 4.0
# The number of reads within which that second outlier must come. [choice]
OUTLIER_WINDOW = 4
# The time constant, in reads, of the averages of a sensor's latest deviations and steps. [choice]
RECENT_READS = 5
# Until a sensor has changed twice, a repeat counts as a held value only if it is within this many sd. [choice]
ORDINARY = 1.9
# A sensor whose value has changed fewer times than this is never found stuck. [choice]
CHANGES_TO_KNOW_HOLDS = 4
# A repeat is evidence of being stuck once the hold is this many times the usual one. [plants]
HOLD_MARGIN = 1.5
# This many cycles are added to every remembered hold. [choice]
LEAST_HOLD = 3.0
# The most nats that one repeat gives for being stuck: on a fine sensor, and on a coarse one. [choice]
REPEAT_CAPS = (3.0, 1.0)
# The nats for being stuck that each usual hold beyond HOLD_MARGIN adds, where there are no peak levels. [plants]
STUCK_RATE = 4.0
# With peak levels, each usual hold beyond this many adds one nat for being stuck. [plants]
LONG_HOLD = 10.0
# A sensor rests at a value if it has held that value this many times as long as an ordinary one. [choice]
REST_RATIO = 4.0
# When the source marks a value as held, the usual hold is multiplied by 1 + this / the changes seen. [choice]
CHANGES_TO_TRUST_HELD = 2000.0
# The number of changes over which a written sensor's rate of change is averaged. [choice]
CHANGE_RATE_READS = 40.0
# The size, in sd, of the STUCK symptom of a stuck sensor. [choice]
STUCK_SIZE = 4.0

# --- Planning ---

# For each of SIZES, the demand that one unit of R makes. [simulation]
DEMANDS = (1.0, 0.95, 1.4)
# For each of SIZES, the rate c at which information I meets demand: a read leaves exp(-c I) of it. [simulation]
DISCOUNTS = (0.55, 0.18, 0.6)
# The demand of one cycle unread, in units of R. [simulation]
WAIT_DEMAND = 1.3
# The factor that puts a sensor's catch-all R on the scale of a mode's demand. [simulation]
CATCH_ALL_GAIN = 3.0
# A mode's sensors take turns if they give at least this share of the information of its best one. [choice]
PEER_INFORMATION = 0.9
# The planner ignores what a read tells a mode if that is below this share of the mode's best read. [choice]
FAINT_INFORMATION = 0.05
# The number of a mode's best sensors that are compared for what they tell of all modes. [simulation]
LOOK_AHEAD = 5
# Only this many reads a cycle are compared in that way. To save time, later ones need only be nearly best. [choice]
COMPARED_READS = 32
# On a fitted plant, a sensor that has waited this many sweeps is read first. [plants]
REVISIT_SWEEPS = 4.0
# With a covariance, a set of reads that should give a mode n nats leaves exp(-this * n) of its demand. [simulation]
JOINT_DISCOUNT = 0.6
# The nats credited to a read for a mode that changes a correlation, so that the first of a pair is chosen. [choice]
JOINT_FOOTHOLD = 0.02
# The same rate as DISCOUNTS, for the scheduler, where one request may bring many sensors. [simulation]
REQUEST_DISCOUNT = 0.1
# The share of the budget that standing faults get. [choice]
FOLLOW_UP_SHARE = 0.5
# After COMPARED_READS, a read will do if it has this share of the best read's gain. [choice]
NEARLY_BEST = 0.9
# In planning, an input's slope counts as at least this, in recording sd, since a relation may be curved. [choice]
LEAST_SLOPE = 0.3
# A spike that must be read again gets this many times the largest weight of any other hypothesis. [choice]
SPIKE_PRIORITY = 50.0

# --- A quiet budget ---

# A hypothesis is a suspect once its R is this many sweeps. It gains one sweep of R between its turns
# anyway. [simulation]
SUSPECT_SWEEPS = 10.0
# The share of the quiet budget for suspects that come to nothing. While they take more, SUSPECT_SWEEPS is
# raised. [simulation]
SUSPECTS_SHARE = 0.06
# The weight of the smallest shift's R in finding suspects, since that shift takes four times the reads to
# settle. [simulation]
FAINT_SUSPECT = 0.1
# SUSPECT_SWEEPS is raised by a factor e each time that suspects overspend by this many sweeps' worth of
# reads. [choice]
WARY_SWEEPS = 4.0
# The most factors e by which SUSPECT_SWEEPS is raised. [choice]
MOST_WARINESS = 8.0
# A suspect with this many times the R that a suspect needs has the rest of its asset read too. [choice]
STRONG_SUSPECT = 100.0
# The largest share of a cycle's quiet budget that repays debts for suspects and gaps. The sweep keeps the
# rest. [choice]
REPAID_SHARE = 0.5
# The time constant, in sweeps, with which a debt is repaid. Quick repayment makes the gaps between a sensor's reads
# uneven, and a fault most often begins in a long gap. [simulation]
REPAYMENT_SWEEPS = 4.0
# The part of a debt that exceeds this many sweeps' worth of the quiet budget is never repaid. [choice]
FORGIVEN_SWEEPS = 4.0

# --- Assets ---

# An asset's share of the reads and of the false alarms grows as this power of its number of sensors. [plants]
SIZE_EXPONENT = 0.5
# An asset's horizon is the monitor's over this power of its share. At 1, real sites raise twice the false alarms
# that were promised, since each machine finds new ways to run however high its threshold is. [plants]
SHARING_STEEPNESS = 1.74
# An asset with a standing fault plans for at least this many reads a cycle. [choice]
LEAST_FAULT_BUDGET = 2
# The least reads a cycle for an asset's faults: while one is new or seems to be ending, and at other times. [plants]
FOLLOW_UP_READS = (0.5, 0.125)
# For this many cycles after its alarm, a fault counts as new in planning. [plants]
NEW_FAULT_CYCLES = 30
# A memory residual is worth confirming if it is this many times the size that has lasted for three reads. [choice]
UNCONFIRMED_RISE = 1.25
# With a memory, the scheduler gives these weights to the R of a sensor's filters, and to the R of a read that is yet
# to be confirmed. A cycle unread has weight 1. More would spend the sweep on sensors that are only restless. [plants]
FILTERS_WORTH, UNCONFIRMED_WORTH = 0.3, 0.05
# A sensor is restless if its regularity is below the first number. It then only keeps its turn in the sweep until its
# R, in sweeps, reaches the second, since reading it again for less seldom leads to an alarm. [plants]
RESTLESS_BELOW, RESTLESS_SWEEPS = 0.75, 4.0
# If a sweep takes more cycles than this, old inputs may add more variance to the prediction of a sensor that is no
# suspect. The factor is (sweep / this) squared. [plants]
BRISK_SWEEP = 4.0
# A cycle's reads are batched on about this many assets, since running an asset costs as much as a dozen
# reads. [choice]
MOST_ASSETS_A_CYCLE = 64

# --- The per-sensor methods that the paper compares itself with ---

# For each method, the three fields of `statistic.per_sensor.Tuning`: the multiple of the typical shift to watch for,
# the most statistics to sum, and the share of compensation. [simulation]
PER_SENSOR = {"tssrp": (1.0, 10, 0.0), "tras": (1.0, 1, 0.3), "random": (2.0, 10, 0.0)}

# --- The filters of a fitted model ---

# No healthy level is taken to wander further than this, in model sd. [choice]
FARTHEST_LEVEL = 50.0
# After this many cycles unread, a block's filter is taken to have forgotten everything. [choice]
LONGEST_COAST = 200
# For this many reads after a start, a wandering sensor's level may be found anywhere without an alarm. [choice]
SETTLING_READS = 3
# A steady sensor's level stops following its reads once their mean deviation is this many standard
# errors. [simulation]
PLAIN_STEP = 4.0
# The least share of a lasting shift that is taken to remain in the innovation. [plants]
LEAST_GAIN = 0.15
# A sensor whose catch-all R is above this is a suspect, and is predicted from the rest of its block. [choice]
SUSPECT_R = 50.0
# The degrees of freedom of the Student-t densities of the mode filters. [plants]
FILTER_TAIL = 20.0
# The probability, each cycle, that the better of the two healthy predictors changes. [choice]
FILTER_SWITCH = 1e-3
# The most nats a cycle that a mode filter can lose to the best one, so that no transient decides a name. [plants]
LARGEST_DEFICIT = 3.0
# A mode filter still fits a fault if the mean of a sensor's innovations is within this many sd of 0. [plants]
FILTER_BIAS = 0.75
# A mode filter still fits if the variance of a sensor's standardised innovations lies between these. [plants]
FILTER_VARIANCES = (0.2, 3.0)
# The log odds that a mode filter names the fault, if it predicts best and shows no misfit. [plants]
FILTER_FIT_ODDS = 6.0
# Below this regularity, a plant's filters for blocks and modes are not worth their time. [plants]
LEAST_REGULARITY = 0.75
# The temper that white noise gets by chance: on average, and on a plant's worst sensor. [simulation]
TEMPER_BY_CHANCE = (0.9, 0.3)
# The variance, in model sd squared, by which a steady sensor's level may have moved without a fault. [choice]
STEADY_VARIANCE = 0.0625
# The mode filters clip a read to this many model sd. [choice]
LARGEST_FILTERED = 2500.0

# --- Diagnosis ---

# A sensor has a symptom once that is this many standard errors from 0. [choice]
SIGNIFICANT = 3.5
# A spreading fault has a sensor read more often once its shift is this many standard errors. [choice]
LIKELY_SCORE = 1.5
# The worth of such a read. A read where the fault shows most has worth 1. [choice]
LIKELY_WORTH = 1.0
# A fault is judged on about this many of the latest reads of each of its sensors. [simulation]
EVIDENCE_READS = 40.0
# The most nats that one read gives for or against recovery. [choice]
RECOVERY_CAP = 3.0
# The CUSUM of recovery, in nats, that clears a new fault. The bar rises with the log of age, up to twice
# this. [simulation]
RECOVERY = 7.0
# The CUSUM of recovery, in nats, above which a fault seems to be ending. [choice]
RECOVERING = 2.0
# In the test of recovery, a read of a slow sensor counts as at least this share of an independent read. [simulation]
LEAST_INDEPENDENCE = 0.2
# Until a fault's size is known, recovery is tested against a shift of at least this many sd. [simulation]
LEAST_SHIFT = 0.5
# A wandering sensor has recovered within this many sd of the walk that its level could have made since the
# onset. [plants]
WALK_SLACK = 2.0
# A fault that returns within this many cycles is a relapse, and needs more evidence to clear. [choice]
RELAPSE_CYCLES = 5000
# The nats of evidence after an alarm that confirm it. A false alarm reaches this with probability exp(-5). [choice]
CONFIRMED = 5.0
# The prior log odds that a fresh alarm is a real fault. [choice]
REAL_ODDS = 1.5
# The prior log odds that a fault is the mode that raised its alarm. [choice]
TRIGGER_ODDS = 2.0
# The share of a fault's energy (its sum of squares) that a written mode may leave unexplained and still fit. [choice]
UNEXPLAINED = 0.25
# The same share for a recorded mode. [plants]
UNEXPLAINED_LEARNED = 0.45
# The odds that a trigger belongs to a standing fault whose mode foresees half of the trigger's information. [choice]
UNFORESEEN_ODDS = 0.25
# A mode whose fitted size is below this multiple of its pattern is absent. [choice]
SMALLEST_SIZE = 0.15
# The nats by which one more mode must improve the fit, to become a fault of its own. [choice]
ADDED_MODE = 12.0
# The standard error of the unexplained share of a fault's energy, however strong the fault is. [choice]
SHARE_DOUBT = 0.04
# The standard error of a log spread, however many reads there are. [choice]
SPREAD_DOUBT = 0.15
# A sensor with less than this share of the peak of a pattern is too slightly moved to matter. [choice]
FAINT = 0.05
# The symptom that raised an alarm is followed for this many reads before it must be significant. [choice]
HINT_READS = 8
# Reading this many of a wide mode's sensors tells as much as reading all of them. [simulation]
ENOUGH_SENSORS = 14
# A name waits for this many sweeps before it is published, in case more sensors have moved. [simulation]
SETTLING_SWEEPS = 4.0
# The share of a mode's information that must have been read before the mode is named. [choice]
COVERED = 0.8
# The least and the most cycles that SETTLING_SWEEPS may come to. [simulation]
SETTLING_CYCLES = (6.0, 14.0)
# Related sensors that move within this many cycles, plus two sweeps, are the same fault. [plants]
SPREADING = 40
# That window grows to at most this many times its length, for a fault that has been spreading for a while. [choice]
LONGEST_SPREADING = 4.0
# Changes whose estimated onsets are within this many sweeps began together. [simulation]
TOGETHER_SWEEPS = 3.0
# The number of a sensor's first reads after an alarm that say whether it was already wrong then. [simulation]
EARLY_READS = 4
# In a written covariance, two sensors are related if the size of their correlation is above this. [choice]
RELATED_CORRELATION = 0.3
# A fault is published again once a sensor is this many times as far off as was last published. [choice]
WORSE = 3.0
# For that test, a sensor counts as at least this many sd off. [choice]
LEAST_SIZE = 2.0
# The most cycles between two events about a fault's growth. The pause doubles with each event. [choice]
LONGEST_PAUSE = 200
# The pause until a fault's next review is its age divided by this. [choice]
REVIEW_BACKOFF = 8
# That pause is at least one cycle for each this many sensors that the fault watches. [choice]
SENSORS_A_PAUSE = 200
# The longest pause between reviews, in cycles. [choice]
LONGEST_REVIEW = 48
# Each this many standing faults add LONGEST_REVIEW to that limit, since a review weighs all the other
# faults. [choice]
FAULTS_A_PAUSE = 3
# Where a spot is wider than any patch, a patch gains this many nats for each factor e of its mean shift. [simulation]
PEAK_SHARPNESS = 40.0
# A mode with a lower probability than this is left out of an event's candidates. [choice]
LEAST_LISTED_CHANCE = 0.0025
# The least weight of a rival, in choosing the reads that tell rivals apart. [choice]
LEAST_RIVAL_WEIGHT = 0.0025
# The least worth of reading a sensor that a fault claims. A read where the fault shows most has worth 1. [choice]
LEAST_WORTH = 0.05
# A fault cannot clear while more than this share of its claimed sensors is plainly wrong. [choice]
PERSISTING_SHARE = 0.025
# The share of the evidence that one sensor is still wrong which is kept at each read. [choice]
PERSISTING_KEPT = 0.8
# The nats a cycle that are added towards recovery, so that a mode whose filter looks like health can clear. [choice]
RECOVERY_DRIFT = 0.05
# The share of a symptom's measured size that recovery is tested against. [choice]
FOLLOWED_SHARE = 0.8
# Each relapse multiplies the size that recovery is tested against by this factor. [choice]
RELAPSE_EASING = 0.8
# The test for a change in a standing fault looks for reads that scatter this many times as widely about its
# means. [choice]
CHANGED_SPREAD = 2.0
# The nats of evidence for such a change that bring the fault's next review forward. [choice]
CHANGED = 5.0
# A fault that a written mode explains may wait this many times LONGEST_REVIEW between reviews. [choice]
SETTLED_REVIEWS = 8
# An alarm that returns within this many cycles of clearing gets an off-delay. [choice]
CHATTER_CYCLES = 40
# The longest off-delay, in cycles. [choice]
LONGEST_OFF_DELAY = 200
# After a sensor has gone unread for this many cycles, no onset is dated to before its return. [choice]
LONG_ABSENCE = 200
# It takes more than this many steps from read to read to say how much noisier a sensor has grown. [choice]
FEWEST_STEPS = 8.0
# A read looked healthy if its squared deviation was below this many variances. [choice]
HEALTHY_SQUARE = 4.0
# A mode is named by its own log ratio if its sensors, taken singly, hold less than this share of its
# information. [choice]
JOINT_ONLY = 0.25

# --- Verdicts ---

# The probability from which a name is certain enough to isolate a fault. [choice]
CONFIDENT = 0.95
# The probability from which a name that may never be certain is published. [plants]
LIKELY = 0.64
# The probability that a verdict needs to replace a confident name, in a model with no memory. [choice]
REVISION = 0.99
# A published name whose probability falls below this is taken back. [plants]
WITHDRAWN = 0.1
# The probability that several modes need together, to be published as "one of these". [choice]
TIED = 0.8
# The probability that each mode in such a tie needs. [choice]
LEAST_TIED = 0.15
# The cycles for which a likely name must lead before it is published. [plants]
GUESS_CYCLES = 5
# The same wait, in cycles, for a tie or for "probably unknown", which a few more reads may yet settle. [choice]
VAGUE_CYCLES = 24
# Each revision of a name must wait this many times as long as the last one before it is published. [choice]
REVISION_BACKOFF = 8

# --- A fault's direction ---

# The *residual sd* is the scatter of a healthy read about the mean of its nearest healthy rows.

# The number of nearest healthy rows that a read is measured from. [plants]
NEIGHBOURS = 4
# A sensor adds log(1 + this * difference) to the distance from a row. So beyond 1 / this recording sd, being further
# adds little. [plants]
DISTANCE_GAIN = 4.0
# The cycles of reads that share one search for neighbours. A step also spans at least this many cycles. [choice]
ROW_CYCLES = 4
# The number of rows from just before a fault that are added to the healthy rows. [plants]
ROWS_BEFORE = 16
# The longest time constant, in sweeps, with which reads fade from a direction. [choice]
DIRECTION_READS = 160.0
# While a fault is young, that time constant is this share of its age, plus two sweeps. [plants]
RECENT_SHARE = 0.5
# A sensor is left out of a direction if its count of reads, after fading, is below this. [choice]
FEWEST_DIRECTION_READS = 0.9
# In the roughness, a step is clipped to this many usual steps. [choice]
LARGEST_STEP = 8.0
# An offset is evidence that its sensor has moved as far as it exceeds this many residual sd. [choice]
MOVED_FROM = 3.0
# A sensor has moved once the CUSUM of that evidence reaches this many residual sd. [choice]
MOVED_EVIDENCE = 4.0
# A fault's direction is kept as a stage each time that its age grows by this factor. [choice]
STAGE_GROWTH = 1.5
# The most stages that an example keeps beside its last direction. [plants]
MOST_STAGES = 6
# A direction whose features are all smaller than this is too faint to be kept as a stage. [choice]
PLAIN_FEATURE = 1.0
# An offset's weight is 1 / (1 + this * lasting_sd / residual_sd), with its sensor's healthy values of those. [plants]
LASTING_DOUBT = 3.0
# The residual sd is at least this share of the size that 1% of the healthy residuals exceed. [plants]
TAIL_SHARE = 0.5
# An offset is large if its feature is above this share of the largest. Only such sensors say when a fault
# began. [choice]
LARGE_SHARE = 0.6
# The factor on the offsets of the sensors that moved first, since those are nearest to the cause. [plants]
FIRST_WEIGHT = 1.3
# Every offset is shrunk towards 0 by this many times the sd of a healthy mean offset. [plants]
NOISE_BOUND = 0.5
# Every change of roughness is shrunk towards 0 by this many times its healthy sd. [plants]
ROUGHNESS_BOUND = 1.0
# Both are also shrunk by this many standard errors, since few reads lie behind them. [plants]
SAMPLING_BOUND = 0.5
# An offset is also shrunk by this many standard errors of the noise that the fault has added to its
# sensor. [simulation]
JITTER_BOUND = 0.5
# On an asset with more sensors than this, NOISE_BOUND, ROUGHNESS_BOUND and SAMPLING_BOUND grow. [choice]
FEW_SENSORS = 24
# Those bounds grow by this much for each factor e of sensors, which keeps the total noise about the
# same. [simulation]
NOISE_BOUND_GROWTH = 0.4
# A feature is clipped to this, which is asinh of an offset of 74 residual sd. A larger one says no more. [plants]
LARGEST_FEATURE = 5.0
# The weight of a change of roughness. An offset of as many sd has weight 1. [plants]
ROUGHNESS_WEIGHT = 0.6

# --- Naming by example ---

# A score here is Fisher's z of a cosine. `diagnosis/naming/by_example.py` has the formula.

# The log odds that a mode gains for each unit by which its score exceeds that of the second best mode. [plants]
SCORE_GAIN = 5.0
# The log odds of "unknown" against a mode that only equals that second best score. [plants]
UNKNOWN_ODDS = 1.65
# The second best score is clipped to this. A mode that fits better is a true rival, and no sign of an unknown
# fault. [plants]
HIGHEST_RIVAL_SCORE = 1.3
# Beyond odds of e to 1, log odds count for only this share, since the mode may have a twin that nobody has
# listed. [plants]
HIGH_ODDS_SHARE = 0.6
# The second best score counts as at least this, which stands in for it where the model has few modes. [plants]
LEAST_RIVAL_SCORE = 0.45
# A cosine is clipped to this, since two occurrences of one mode are seldom nearer. [plants]
HIGHEST_COSINE = 0.99
# Between these scores a mode's odds are faded in from 0. [choice]
UNLIKE = (0.3, 0.7)
# The cosine that an example needs with a fault, over the sensors that the fault claims. [choice]
LEAST_AGREEMENT = 0.25
# The score that an example loses if the fault altogether lacks the example's largest offset. [plants]
MISSING_PENALTY = 0.4
# If a fault's features are over this many times as long as an example's, the score loses the log of the excess
# ratio. [plants]
LARGEST_RATIO = 2.5
# The share of a score that comes from the fault's earlier stages. The rest comes from its present direction. [plants]
PAST_SHARE = 0.3
# The score that an example loses if its sensors all moved in the opposite order. [choice]
ORDER_PENALTY = 0.8
# The score that is lost by leaving out the sensors of another fault which began at the same time. [plants]
APART_PENALTY = 0.4
# As the cosine between a fault and a mode's examples rises across FILTER_LIKENESS, the most probability that the
# mode's filter may claim rises from UNCHECKED_FILTER to 1. [plants]
FILTER_LIKENESS, UNCHECKED_FILTER = (0.4, 0.8), 0.72
# The worth of reading a sensor that a direction still lacks, and of reading the one that best separates the likeliest
# modes. A read where the fault shows most has worth 1. [choice]
DIRECTION_WORTH, SEPARATION_WORTH = 1.0, 1.0
# The cosine from which an unknown fault is said to be like an earlier one. [choice]
ALIKE = 0.8

# --- Learning while monitoring, and the memory residuals ---

# A read is learned from this many cycles after it was scored, if no alarm came. [plants]
LEARNING_DELAY = 200
# The same delay in sweeps, which applies if it is longer. [choice]
LEARNING_SWEEPS = 10.0
# A read is kept for this many cycles beyond that delay, in case its alarm is accepted. [choice]
KEPT_FOR_ACCEPT = 200
# The number of peaks of the whole statistic that the threshold is extrapolated from. [plants]
THRESHOLD_PEAKS = 5
# Peaks are kept for this many cycles, or for PEAKS horizons if that is longer. [plants]
PEAK_WINDOW = 30_000
# An accepted peak of a log statistic counts as this many healthy peaks, since its alarm cut it short. [simulation]
TAUGHT_WEIGHT = 3.0
# A peak block or an unconfirmed alarm teaches a memory residual a peak of at most this many times its peak
# level. [plants]
PLAUSIBLE_PEAK = 2.5
# If a sweep takes at most this many cycles, a peak block is not capped so, as that mostly adds false alarms
# there. [plants]
THOROUGH_SWEEP = 4.0
# The exponent of the power law by which the peaks of a memory residual are extrapolated. [plants]
TAIL_INDEX = 4
# The nats by which the peaks overstate the threshold, since the parts of the statistic seldom peak together. [plants]
THRESHOLD_SLACK = 0.5
# The least peak level of a memory residual, which is that of white noise. [simulation]
LEAST_LEVEL = 1.5
# The most nats by which the peaks may lower the threshold below the log of the horizon. [plants]
LARGEST_DISCOUNT = 0.25
# For a model with no memory, the most nats that the threshold rises for each factor e of horizon. [plants]
STEEPEST_TAIL = 3.0
# The time constant, in cycles, of the slow average of a memory residual. [plants]
PERSISTENCE_CYCLES = 10.0
# The most cycles that one read may stand for in that average. [choice]
LONGEST_GAP = 8
# The relative priors of the memory residuals, from RANGE to DWELL. RELATION's is higher, as health seldom breaks
# it. [plants]
RESIDUAL_PRIORS = (1.0, 3.0, 1.0, 1.0, 1.0)
# Just after an accept, a sensor's residuals must be 1 + this times as large, while the new state is learned. [plants]
LENIENCY = 2.0
# The time constant, in cycles, of a relation's usual variance, which says when its inputs must be read. [choice]
WIDTH_CYCLES = 30.0
# The time constant, in reads, of `REMEMBERED.level`, the slow mean that drift is measured by. [choice]
LEVEL_READS = 500.0
# The bandwidth of a relation's kernel regression, in the recording sd of its inputs. [plants]
BANDWIDTH = 0.15
# A kernel cell's weight is (1 + (distance / BANDWIDTH)^2 / this)^-4, which extrapolates smoothly. [choice]
KERNEL_TAIL = 3.0
# The variance that a relation gains for each unit of squared distance from its nearest kernel cell. [plants]
EXTRAPOLATION = 0.3
# No relation or range is trusted more finely than this, in recording sd. [plants]
RESOLUTION = 0.05
# The shorter side of a healthy range counts as at least this share of the longer; see `range_unit`. [choice]
LEAST_SIDE_RATIO = 0.1
# The most reads that a kernel cell averages. After that, old reads fade. [choice]
CELL_READS = 100.0
# A level that looked steady may yet walk, over the recording's length, by this many times the variance of its
# mean. [simulation]
UNSEEN_WALK = 30.0
# The nats by which another regime must explain the reads better before a group switches to it. [simulation]
SWITCH_PENALTY = 4.0
# The degrees of freedom of the Student-t density by which regimes are compared. [choice]
REGIME_TAIL = 8.0
# The weight of a suspect's read in that comparison, since it is read again and again. [choice]
SUSPECT_VOTE = 0.25
# A switch between accepted regimes was wrong if it is undone within this many sweeps. [choice]
OVERRULED_SWEEPS = 4.0
# A machine with more regimes than this has only two duties: its lowest regime, and all the others. [plants]
FEW_REGIMES = 3
# Regimes are different duties, as running and standing are, only if they lie this many sd apart. [choice]
DUTY_SEPARATION = 10.0
# A visit to a regime that is shorter than this many cycles does not count. [choice]
FLICKER_CYCLES = 3
# The share of the evidence of short visits that outlasts the next visit. [choice]
HASTE_KEPT = 0.8
# The length of a peak block, in cycles. Each gives one peak of each score, and closer peaks are one
# disturbance. [choice]
PEAK_BLOCK = 200
# The time constant, in cycles, with which LENIENCY fades. [choice]
LENIENCY_CYCLES = 300.0
# An accepted change that stood for more cycles than this is an operating point, and no passing disturbance. [choice]
LASTING_CYCLES = 200
# The variance, in model sd squared, that is added to the level of an accepted sensor which has not plainly
# moved. [choice]
ACCEPTED_DOUBT = 0.25
# Written means are taken to be as good as a fit to this many rows. [choice]
WRITTEN_ROWS = 2000.0
# The cycles for which a written sensor may hold a value, until its holds have been learned. [choice]
LONGEST_REST = 30_000
# The variance that stands for an input which cannot be used, in recording sd squared. [choice]
UNKNOWN_INPUT_VARIANCE = 1 / 0.15
# In a large plant, the fit tries a sensor as another's input only if their correlation is above this. [choice]
LEAST_CORRELATION = 0.15
# A read does not refine an accepted regime's offset if its squared error is above this many variances. [choice]
MEASURED_SQUARE = 8.0
# The most that one short visit adds to a group's `haste`, in sd. Two such visits are no evidence yet. [choice]
HASTE_A_VISIT = 4.0

# --- Context ---

# For this many cycles after a context was out of its range, the plant may still be following it. [choice]
NOVEL_CYCLES = 40
# A context may be lost once it has gone unread for this many sweeps, and for at least 8 cycles. [choice]
LOST_SWEEPS = 4.0
# Such a context is lost once it may have moved by this share of its variance. [choice]
LOST_VARIANCE = 0.05
# A context is absurd if it is beyond its range by this many times the largest magnitude in that range. [choice]
ABSURD = 10.0
# A context that never changed must also be this far off, in the sensor's units, to be absurd. [choice]
ABSURD_CHANGE = 3000.0

# --- Control charts ---

# A *width* is the span of a trend's healthy range.

# A trend gains evidence once it is this many widths beyond its limits. [plants]
TREND_MARGIN = 1.5
# The widths that are added to that margin for the fastest trend. Each slower trend adds half as many. [plants]
BRIEF_MARGIN = 2.5
# This is added to the width of a LEVEL or RELATION trend, in recording sd. [plants]
LEAST_WIDTH = 0.06
# The nats that a trend gains for each width beyond its margin that lasts one time constant. [plants]
TREND_GAIN = 12.0
# The most nats that a trend gains in a cycle. What is brief is left to the memory residuals. [plants]
FASTEST_GAIN = 0.25
# A trend is part of a standing fault once it is this many widths beyond its limits. [choice]
PLAIN_EXCESS = 0.75
# The sd of symptom that one width of excess counts as. A trend then looks recovered below 0.4 widths. [choice]
TREND_SYMPTOM = 5.0
# A trend can say whether a fault is over if the fault is at least this many of the trend's widths. [choice]
FOLLOWED_WIDTHS = 2.0
# The standard errors that are taken off a trend's excess. [plants]
TREND_ERRORS = 2.0
# The fewest reads that a trend averages. [choice]
TREND_READS = 4.0
# A trend gets limits once it has been watched for this many of its time constants. [plants]
TIME_CONSTANTS_TO_LEARN = 8.0
# A width is multiplied by 1 + this / sqrt(the time constants that its chart has seen). [plants]
SHORT_RECORD_DOUBT = 1.0
# A width also gains this / sqrt(the cycles that its chart has seen), in recording sd. [plants]
SHORT_RECORD_WIDTH = 4.0
# The widths by which a limit may give way while its chart's age grows by a factor e. [plants]
LIMIT_GROWTH = 0.5
# A read is clipped at this many widths of the fastest trend beyond that trend's limits. [choice]
CHART_REACH = 5.0
# This share of the usual activity is added to the activity before its log is taken. [choice]
LEAST_ACTIVITY = 0.05
# This is added to the width of an ACTIVITY trend, which is on that log scale. [plants]
LEAST_ACTIVITY_WIDTH = 0.2
# The share by which a context's effect may be wrong, as far as the effect is extrapolated. [choice]
CONTEXT_DOUBT = 0.5
# The widths by which an accepted shift may have been mismeasured. [simulation]
SHIFT_DOUBT = 0.2
# An accepted change gets a mean of its own if it is over this many widths of the fastest trend. [choice]
DISTINCT_WIDTHS = 0.7
# An accepted mean or regime is measured over this many reads, and is then fixed. [choice]
MEASURING_READS = 500.0
# An accept takes a signal's new mean from about this many of the latest reads under the fault. [choice]
FAULT_MEAN_READS = 32.0
# A stay is evidence once it is this many times as long as the longest healthy stay. [choice]
STAY_MARGIN = 2.0
# The nats that a stay gains for each further such length. [choice]
STAY_GAIN = 6.0
# The fit must have seen this many stays to know how long a healthy one can be. [choice]
FEWEST_STAYS = 12
# The longest healthy stay is taken to be at least this many cycles. [choice]
LEAST_STAY = 16.0
# The nats for each hour that a group spends in a regime which is new to that hour of the week. [choice]
SCHEDULE_GAIN = 16.0
# An hour of the week is judged once it has been seen in this many weeks. [choice]
SCHEDULE_WEEKS = 2
