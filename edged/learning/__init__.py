"""Fits a model of a plant to recordings of it. `edged.detection` then watches the plant with that model.

Theory of operation
===================

A fit learns two descriptions of healthy operation. Kalman filters predict each read, and find small shifts quickly on
a steady plant. The memory holds the ranges, relations, regimes and control charts that watch an irregular plant. Real
plants follow neither description exactly, so the fit tests both on held-out rows, and stores how far to trust them.

The path of a recording
-----------------------

 1. `files` reads the file, matches its columns with those of the other files, and turns its times into cycles. The
    result is a `Timed`, with shape (rows, sensors). A caller that already has arrays starts at step 2.
 2. `fit.fit_model` checks its arguments. If the plant has assets, which are declared or found by `partition`,
    `site_fit` runs steps 3 to 12 on each asset, and `assets.site_of` joins the results. Otherwise they run once.
    `asset_fit.fit_asset` calls those steps in order, and is the best place to start reading.
 3. `signals` turns counters into rates and unwraps angles. The paper's methods then need only a mean and an sd for
    each sensor, which `independent` gives, and skip to step 13.
 4. `series.join` puts all healthy recordings on one axis of cycles, and thins them if they are very long. The result
    is a `Series`, whose shape is the transpose: (sensors, rows).
 5. `survey` finds each sensor's mean, sd and resolution, and removes glitches and held repeats.
 6. `operation` starts the memory. `memory` chooses the inputs of each sensor's relation, with the help of `links`.
    `regimes` regresses each sensor on the context and finds the regimes. Both effects are then subtracted.
 7. `baseline` fits filters to what is left: one for each sensor (`sensor_fit`), and one for each block of sensors
    that move together (`blocks`, `autoregression`). It fits them again without each fold, and `calibration` judges
    them by their innovations on that fold.
 8. `modes` learns each recorded fault: its signature (`signature`) and, if few cells are empty, a filter
    (`mode_dynamics`). `check.temper_filters` limits the evidence that such a filter finds in healthy rows.
 9. `check.check_threshold` replays each fold through the real monitor, reading it as `sampling` says, and keeps the
    peaks from which the monitor will set its threshold. It also trains the memory (`memory.trained`).
10. `charts` sets the first control limits of each sensor's trends.
11. `examples` keeps a sample of healthy rows, and an example of each recorded fault, by which faults are named.
12. `schedule`, if it is asked for, notes the regimes that each hour of the week has seen.
13. `report` puts the findings into words. The caller gets a `Fit`, and writes the file with `fit.model.save(path)`.

An asset of over 2,000 sensors has no memory, so steps 6 and 10 to 12 do nothing for it. In a plant with assets, the
modes of steps 8 and 11 are learned after all the healthy fits, by `site_fit.add_site_modes`. `fit.add_modes` learns
modes for a finished model in the same way. `sensors` and `assets` rearrange finished models, and need no recording.

Which step sets which field
---------------------------

The records are defined in `edged.detection.baseline`: see `dynamics.py`, `memory.py` and `charts.py` there.

    Record           Step  Fields
    Model            2     sensors, period, context, fitted_for, assets
                     3     counters, angles; for the paper's methods also mean, sd and modes
                     7     mean and sd (copies of `centre` and `unit` below), catch_all, dynamics
                     11    examples
    Dynamics         7     calibration, blocks, scores, healthy_rows, healthy_cycles
                     8     mode_names, signatures, mode_filters, filter_modes, filter_tempers, mode_products, mode_rows
                     9     checked_budgets, checked_peaks, checked_cycles (only if there is no memory)
    Dynamics.sensors 5     centre, unit, least_variance, shortest_gap, stuck_after, known, held, coarse; and, copied
                           from steps 2 and 3, context and window
                     6     unit and least_variance again, for a sensor that context or regimes move
                     7     level_variance, level_decay, ar_variance, ar_decay, noise_variance, drift, walk, wanders
    Memory           6     groups: states, origins, dwell_mean, dwell_sd
                     9     cells, budgets, peaks, peak_cycles, cycles, peak_rows
                     10    charts; it also drops the regime groups of context sensors that no chart uses
                     11    healthy_rows
                     12    time_zone; groups: hours, weeks
    Memory.sensors   6     unit, fit, quantisation, variogram, noise, inputs, slopes, drivers, driver_slopes,
                           dependent, group, offsets, scales
                     9     low, high, rests, cells, radius
                     10    machine, level_slopes, mean_steps, fitted_low, fitted_high
                     11    roughness, roughness_sd, residual_sd, lasting_sd

Two fields are called `healthy_rows`. That of `Dynamics` holds consecutive rows, from which the modes' filters are
fitted. That of `Memory` holds a sparse sample, from which faults are measured.

The three scales
----------------

Sensor's units   What the sensor reports, after step 3. Recordings, `centre`, both `unit` fields, and the memory's
                 `offsets`, `driver_slopes` and `rests` are on this scale.
Recording sd     (value - centre) / Memory.sensors["unit"]. That unit is the sd of the whole healthy recording, with
                 the swings that context and regimes cause. Ranges, relations and charts are on this scale.
Model sd         (net value - centre) / Dynamics.sensors["unit"]. That unit is the sd that is left once context and
                 regimes are subtracted. Filters, signatures and examples are on this scale.

The last two are equal for a sensor that neither context nor regimes move. Take care with `Survey.clean` and
`Survey.sensors`: they are in recording sd before step 6, and in model sd after it. Times are in cycles, and log
likelihoods in nats.

Glossary
--------

docs/glossary.md has the terms that users meet, such as asset, budget, context, cycle, mode, regime and sweep.

Time series:

recording    A table of readings, healthy or of one fault. Variables call a `Timed` recording a `run`.
row, cell    A row is one cycle of a recording, whichever axis holds it. A cell is one sensor in one row.
read         A cell that has a value; also called a reading. An empty cell is NaN.
gap, step    The cycles between two consecutive reads of a sensor, and the change of its value between them.
break        A huge gap that separates two recordings in a `Series`.
glitch       One or two reads that lie far from the running median.
held repeat  A read that only repeats the last sample of a sensor that updates more slowly than it is read.
net          With the effects of context and regime subtracted.
variogram    The mean squared change of a sensor, as a function of the lag.
fold         A third of the healthy rows, consecutive in time, which is held out from a fit in order to test it.
chunk        A slice of the sensors that is processed at once to save RAM.

Kalman filtering:

own filter   A sensor's structural model: read = level + AR(1) state + white noise.
level        The slow state of a filter. It *wanders* if it is close to a random walk, and is otherwise *steady*.
block        Sensors that share one vector autoregression (VAR), with a level each. Its filter is the *joint* filter.
mode filter  A VAR of a whole asset during one mode. Each of these, and the healthy VAR beside them, is a *member*.
innovation   A read less its prediction. Arrays named `errors` hold it divided by its predicted sd, named `widths`.
normal score An innovation mapped from its fitted Student-t distribution to a standard normal one.
temper       To multiply a log likelihood ratio by a factor below 1, because the model behind it is overconfident.

The memory, and statistical process control:

memory       The `Memory` record. The computer's memory is called RAM here.
driver       A context sensor in a sensor's regression on context. It has nothing to do with device drivers.
relation     A regression of a sensor on up to four other sensors, which are its *inputs*.
kernel cell  One remembered point of a relation's kernel regression, in `Memory.cells`.
link         A pair of sensors whose changes, or innovations, are correlated.
regime group Sensors that switch regime together. Stored records call the regimes of a group its `states`.
visit        An unbroken stretch of time in one regime. Its length is the *dwell* time.
machine      In `charts`, the sensor whose regime says which of another sensor's charts is in use.
chart        The EWMA control charts of one sensor in one regime. It watches three *chart signals*: the net value
             (named LEVEL, but no Kalman state), the residual of a linear relation, and the activity.
trend        One exponentially weighted moving average (EWMA) of a chart signal.
statistic    The monitor's log Shiryaev-Roberts sum, which raises an alarm when it reaches the threshold.
peak         A local maximum, in healthy operation, of the statistic or of one of the monitor's scores that feed it.
signature    The shift of the mean, and the ratio of the spread, of each sensor that a mode moves.
example      One occurrence of a mode, measured from the healthy rows nearest to it.

Stored fields and released names give a few words a second use, which the comments always qualify:

group        This is a regime group, except in `blocks.find_groups` and `blocks.fit_blocks`, where it is the sensors
             of a block, and in `partition`, where it is a candidate asset.
kernel       A compiled kernel is a function that Numba compiles. A kernel regression is a weighted local mean.
scale        Besides the three scales above, a calibration's `scale` widens a filter's predicted sd, a regime's scale
             is its sd over the pooled sd, and a chart's `SCALES` count its time constants.
score        A normal score is defined above. The monitor's scores are its measures of evidence on each sensor.
"""
