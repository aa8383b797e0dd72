"""Watches a plant with a model: chooses which sensors to read, raises alarms, and names the faults.

Theory of operation
===================

This is quickest change detection under a budget of reads. Each possible fault is a hypothesis with a
Shiryaev-Roberts statistic, R <- (R + 1) * likelihood ratio. An alarm is raised when the prior-weighted sum of R
reaches a threshold, and the next reads go where R is highest. The package has no clock, and does no I/O but for the
model file and the cache of compiled kernels. `edged.learning` makes the models, and docs/method.md has the rules.

The path of one reading
-----------------------

`monitor.Monitor` is the API: a cycle is one call of `plan` and one of `observe`. The best place to start reading is
`asset_monitor.AssetMonitor.observe`, and then `pipeline.Pipeline._update`.

 1. `planning` chooses the sensor, and the caller reads it.
 2. `signals` turns a counter into a rate, and unwraps an angle. `site` hands the value to the sensor's asset. All
    the later steps happen within that asset's `Pipeline`.
 3. `baseline` turns the value into one RESIDUAL record, which says how far the read is from healthy in each of 13
    ways, the symptoms. A written model only standardises and screens the value. A fitted model subtracts context
    and regime, runs its Kalman filters, compares the read with its memory, and updates its control charts.
 4. `statistic` updates R for each mode that moves the sensor, and for the sensor's catch-all hypotheses. It returns
    the log of the weighted sum. The pipeline takes the larger of that and the evidence of the control charts.
 5. `diagnosis` adds the residual to the evidence of each standing fault that watches the sensor. It tests whether
    the fault is real and whether it is over, and now and then reviews the fault's sensors and name.
 6. If step 4 reached the threshold, `diagnosis` gives the trigger to a standing fault or opens a new one. The fault
    claims its sensors, which step 4 then ignores, so that one fault is one alarm. Steps 5 and 6 give the `Event`s.
 7. Some 200 cycles later, unless a fault has touched the sensor meanwhile, `adaptation` adds the read to the memory.
    It also keeps the healthy peaks of every score, from which it moves the threshold.

Who owns which state
--------------------

Most state is in NumPy record arrays, which kernels change in place. So an owner may refill an array, but must not
replace one that a kernel has been `bound` to. A record's fields are described where its type is defined.

    Owner           Lifetime         State
    Model           never changes    sensors, modes, examples, and the fit (`Dynamics`, with its `Memory`)
    Monitor         the plant        the cycle count, the last plan, `Signals`, `Site`, `DemandTable`, `Scheduler`
    AssetMonitor    an asset         the threshold, and the `Answers` in force
    Baseline        an asset         SCREEN, RESIDUAL; if fitted also TRACK, `Beliefs`, RECENT, REGIME, CHART, the
                                     ring of PENDING reads, and a working copy of the `Memory`
    Hypotheses      until a label    the sparse table of modes, which the later stages only read
    Statistic       until a label    CONTROL, MODE, CATCH_ALL, PERSISTENCE; copied over when the table is rebuilt
    Diagnoser       an asset         each `Fault`, with its EVIDENCE and `Tracker`; the wanted reads in `FollowUp`
    Adaptation      an asset         `Peaks`; `Accepts` holds the ACCEPT and UNDO tables

These are the main writes that cross from one owner to another:

- The diagnoser claims and frees sensors (`Baseline.set_owners`), and drops their evidence (`Statistic.forget`).
- `adaptation` writes the baseline's working memory, and gives the statistic its peak levels (`set_levels`).
- The planners of one asset share the statistic's `State`, and keep their own fields in it.
- `snapshot` fills every owner's `sections()` in place after a restart.

The decision not to learn from a fault takes this path: `Diagnoser.apply_claims`, `Adaptation.set_affected`,
`FittedBaseline.set_learning`. The last marks waiting reads as `withheld`, and `relations.learn_reads` skips those.

Units
-----

Time is in cycles, and log likelihood ratios are in nats. `edged.learning` defines the three scales of a value:
sensor's units, recording sd and model sd. In a written model, the model sd is the written sd. The baseline and the
statistic each count cycles for themselves, so a cycle number must not be passed from one to the other; an age may.

Glossary
--------

docs/glossary.md has the terms that users meet. `edged.learning` has those of time series, Kalman filters, the memory
and control charts. They mean the same here.

Models and residuals:

written, fitted  A written model or mode was given as numbers. A fitted one was learned from recordings.
the paper        Zhao, Hu, Mei and Yan, whose method is `mtssrp`.
residual         The RESIDUAL record of one read.
deviation        A read less the sensor's anchor. Unlike the innovation, it keeps showing a lasting shift.
anchor           A filter's level as it was before any fault began.
symptom          One of the 13 ways in which a sensor can be wrong; see `baseline/residuals.py`.
memory residual  One of the five symptoms that are measured against the memory, from RANGE to DWELL.
shift, spread    A change of the mean, in sd; and a ratio of the faulty sd to the healthy sd.
spike            An outlier that no second outlier has confirmed yet.
hold, rest       The cycles for which a value has not changed; and a value that a sensor often holds for long.
duty             A set of regimes in which a fault would show alike, such as all those of a running machine.
width, excess    The span of a trend's healthy range; and the trend's distance beyond its limits, in widths.
allowance        The distance by which an accept has moved a trend's limit outwards.
stay             A run of reads far beyond a chart's limits.

Change detection:

hypothesis       One possible fault: a row of the `Hypotheses` table, or a catch-all. A mode may have several rows.
pattern          The shifts and spreads of one row.
size             A multiple of a pattern. R is kept for each of the three `SIZES`.
catch-all        The hypotheses that one sensor is high, low, noisier, stuck, or unlike its memory.
R                A Shiryaev-Roberts statistic. Health takes about R cycles to reach R, so it is also a return period.
log ratio        A log likelihood ratio, of faulty to healthy unless the comment says otherwise.
information      Twice the Kullback-Leibler divergence of one read. For a shift alone it is the shift squared.
evidence clock   The time in which R grows. It runs slower than the cycles while reads fail.
score            A quantity whose healthy peaks are kept: a log R, a hold, or a memory residual. A *z-score* is in sd.
peak level       The average of a score's highest healthy peaks.
regularity       From 0 to 1, how nearly a filter's held-out innovations were white noise.
horizon          The mean number of cycles to a false alarm (ARL0), which is `false_alarm_every`.
suspect          A sensor or hypothesis with some evidence, but no alarm yet.

Diagnosis and planning:

trigger          The hypothesis, and the sensors, that took the statistic to the threshold.
watch, claim     A fault keeps evidence on the sensors that it watches, and claims those that it finds wrong.
owner            The oldest fault that claims a sensor. A sensor with no owner is *free*.
hint, aim        The symptom by which a sensor raised the alarm; and a mild form of a symptom, to test recovery by.
review           A fresh decision on a fault's sensors, aims, name and next reads.
rival            A row whose pattern is compared with a fault. A *candidate* is a name with its probability.
direction        Each sensor's offset and change of roughness under a fault. A *stage* is an earlier direction.
lesson           What accepting a fault would teach, or has taught.
demand           The weight of a hypothesis in planning, which the reads of a plan meet bit by bit.
request          A set of sensors that one transaction on a bus reads together.

A peak block is a stretch of cycles, and a bus block is a request; a *block* alone is sensors that share a filter. A
healthy row is a cycle of a recording; a *row* alone is a hypothesis. A *slot* is a sensor's index within a block, the
mode filters or a fault.

Stored files and released names fix a second use of three words. The comment at each such field says which is meant:

level   A Kalman state. Also the chart signal LEVEL, `REMEMBERED.level` (a slow mean), a per-sensor method's statistic,
        and the trial thresholds that `simulate` takes as `levels`.
state   A regime, in GROUP and REGIME. Also a Kalman state, a fault's `State`, and the statistic's `State`.
spread  A ratio of sd. An event whose `reason` is "spread" says that a fault has reached more sensors.

A few names are defined in more than one module, so check the import. RELATION is a symptom and a chart signal, JOINT
is a symptom and a predictor, and SENSOR, CONTROL, MEMBER and `Reads` each name unrelated types.

What a first reading can pass by
--------------------------------

Only the paper's methods and written models need these:

- Written means: `baseline/gaussian.py`, and the search for their threshold in `threshold` and `simulation`.
- A written covariance: `baseline/distributions.py`, `statistic/joint.py`, `statistic/joint_ratios.py` and
  `planning/joint.py`.
- The methods `tssrp`, `tras` and `random`: `statistic/per_sensor.py` and `statistic/per_sensor_kernels.py`.
- Modes that are generated from a grid or a causal graph: `patterns`.

Only what earlier releases stored or exported needs these: `snapshot_v1`, `snapshot_v2`, `baseline/memory_v2.py`,
the second half of `formats`, and `blocks`. `adaptation/first_memory.py` serves both written and old models.

Adding a memory residual
------------------------

 1. Before you change any code, check that tests/formats/ has a fitted model and a snapshot of the present VERSION.
    If not, write them with `Model.save` and `Monitor.snapshot`, with an accept in force and an alarm standing on a
    trend, and test that they open. Otherwise the tests will pass even if users' files no longer open.
 2. In `baseline/residuals.py`, add its name to SYMPTOMS after the last memory residual, and its constant in the
    same place. Raise the number in both `range` calls, and describe it at the top of the module. RESIDUALS and
    SCORES_A_SENSOR follow. The symptoms from LEVEL_TREND on move up by one.
 3. Set its entry of `residual.symptoms` for every read that has not failed, in `relations.score_relations`. Extend
    the loop there that clears the symptoms of context sensors, so that it ends at yours. Keep what it needs between
    reads in RECENT, in `baseline/regimes.py`, which is not saved. Reads are often several cycles apart, and
    `recent.gap` says how many.
 4. Choose its scale. It should be near 0 in health, and seldom above LEAST_LEVEL, which is its peak level in a
    model that was fitted without it. It counts only as far as it keeps its size and sign for three reads. Its
    evidence is TAIL_INDEX times the log of its size over its peak level, so a fault must take it far beyond that
    level: some 30 times, for 12 sensors and a horizon of a million cycles. A residual that cannot grow so far never
    raises an alarm, and the fault is then learned as healthy.
 5. Append its prior to `tuning.RESIDUAL_PRIORS`, and put its constants in `tuning`. The priors are relative, so the
    others fall a little. The statistic, the peaks and the tests of recovery need no change.
 6. In `diagnosis/symptoms.py`, add it to `_PLAINEST`, and give it a branch in `_Reading._remembered`, which would
    otherwise describe it as a relation. Use an existing `SymptomKind` if one fits. A new kind must be added to
    `events.SymptomKind`, `what_is_wrong` in edged/alarms/messages.py, `Symptom` in edged/alarms/events.py and
    docs/mqtt.md. If its numbers are not levels, also exempt it from the wrapping of angles in `symptoms_of`, and
    handle it in `#isWrong` and `#drawSymptom` in edged/page/static/traces.js.
 7. Raise VERSION in `baseline/dynamics.py` and `snapshot`, but not in `model_file`. Record the old SYMPTOMS in
    `formats`, and convert the old version by name, with zeros for the new residual:
    - In `Dynamics.from_arrays`, convert `memory.peaks`, `memory.peak_cycles` and `memory.sensors.taught_peaks`. In
      the first two, the modes' scores follow the sensors' and must be kept.
    - In `snapshot.load`, convert `peaks.peaks`, `peaks.seen_at`, `memory.taught_peaks`, `lessons.peaks`,
      `undo.peaks`, `undo.seen_at` and `undo.taught_peaks`, where they are present.
    - There too, convert each fault's `aims`, `symptoms` and `hint`. A hint is a symptom's number plus 1, with a sign.
 8. Each older reader converts straight to the present layout, so do not chain them. `formats.SCORES_FROM_V2` expects
    every residual to be in version 2. Make it and its users, `peaks_from_v2` and `snapshot_v2.upgrade`, give zeros
    for yours. Version 1 needs no change. Add files of the new version to tests/formats/, and never rewrite old ones.
 9. Add a test to tests/fitted/, with the `model` and `rows` fixtures and `events_of`. Show that healthy rows raise
    nothing, and that the fault is raised, described and cleared. Show that it is missed once your residual's peaks
    are set very high, or another symptom may be what caught it. Try a budget that reads only some of the sensors.
10. Add it to the table in docs/learning.md. Correct the counts of symptoms and residuals in this docstring and in
    `formats`, and each comment that says "from RANGE to DWELL".
"""
