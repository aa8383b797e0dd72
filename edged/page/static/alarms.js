// An alarm with its candidates, and the readings behind it against their expected band.

const MOST_STEPS = 4;
const MOST_CANDIDATES = 4;

const NOTABLE_AGE = 5;

function subjectOf({ kind, source, device, limit, mode, sensors, one_of }) {
  if (kind === "source") return `${[source, device].filter(Boolean).join(", ")} is not answering`;
  if (limit)
    return `${limit.level.replace(/^./, (first) => first.toUpperCase()).replace("_", "-")} limit on ${sensors[0]}`;
  if (mode !== "unknown") return mode;
  if (one_of?.length) return one_of.join(" or ");
  return sensors.length
    ? `Change on ${someOf(sensors, sensors.slice(0, 3).join().length > 40 ? 1 : 3)}`
    : "Unknown change";
}

/** The alarm's asset, unless the banner or a name in the subject already says which. */
const leadOf = (alarm) => (alarm.subject_names_asset || store.get("asset") ? "" : `${alarm.asset}: `);
const titleOf = (alarm) => leadOf(alarm) + subjectOf(alarm);

const ageOf = (latest) => (latest?.age_seconds >= NOTABLE_AGE ? `, ${duration(latest.age_seconds)} ago` : "");

/** What a sensor reads now. An old value never passes for a new one. `tolerance` sets the digits. */
function latestOf(sensor, latest, tolerance) {
  if (!latest) return element("span.now");
  if (latest.value === null) return element("span.now.stale", "no reading");
  const shown = store.plant.withUnit(
    sensor,
    tolerance ? reading(latest.value, tolerance) : quantity(latest.value),
  );
  if (!latest.stale) return element("span.now", `now ${shown}${ageOf(latest)}`);
  return element("span.now.stale", `stale: ${shown}, ${duration(Math.max(latest.age_seconds, 1))} ago`);
}

function tag(word) {
  const made = element("span.tag", word.replace("-", ", "));
  made.classList.add(word.replace(/\W/g, "-") || "empty");
  return made;
}

function deedOf({ event, by, accepted }) {
  return accepted ? "accepted" : event === "isolated" && by ? "labelled" : event;
}

function readingsOf(alarm, scene, wording) {
  const against = alarm.limit ? "Dashed level: the limit." : "Band: what was expected.";
  const key = `Dots: readings, red where wrong. ${against} Dashed upright: the change began. Red upright: the alarm.`;
  const figures = scene.traces.map((trace) =>
    traceFigure(trace, wording.hasOperator && wording.place(trace.told)),
  );
  return element("div.pictures", element("div.traces", ...figures), element("p.quiet", key));
}

function headingOf(alarm, wording) {
  const tags = [tag(alarm.severity), wording.hasOperator && tag(alarm.state), ...wording.tags(alarm)];
  return element("h3", element("span", titleOf(alarm)), " ", element("span.tags", ...tags));
}

function accountOf(alarm, wording) {
  const likely = alarm.candidates.filter(({ probability }) => probability > 0).slice(0, MOST_CANDIDATES);
  const candidates = likely.map(({ mode, probability }, rank) =>
    bar(mode, probability, certainty(probability), rank ? "faint" : "alarm"),
  );
  const steps = alarm.steps
    .filter((_, n) => !n || n > alarm.steps.length - MOST_STEPS)
    .map((step) => `${deedOf(step)} ${wording.step(step)}${step.by ? ` by ${step.by}` : ""}`);
  if (alarm.shelved_until) steps.push(`until ${dateTime(alarm.shelved_until)}`);
  if (alarm.is_withdrawn) steps.push("the answer is no longer in force");
  const began =
    alarm.kind === "process" &&
    `began about ${wording.span(alarm.raised_cycle - alarm.onset_cycle)} before the alarm`;
  return [
    element(
      "p",
      wording.hasOperator && element("span.quiet", `${wording.when(alarm.found)} `),
      element("span.finding", alarm.finding),
    ),
    alarm.first_finding &&
      element("p.first-finding", element("span.quiet", "What raised it: "), alarm.first_finding),
    candidates.length > 0 && element("ol.bars.candidates", ...candidates),
    alarm.blind_modes.length > 0 && element("p", `Cannot be seen: ${someOf(alarm.blind_modes, 8)}`),
    element(
      "ul.steps.quiet",
      ...[began, ...steps].filter(Boolean).map((step) => element("li", step)),
      element("li", `id ${alarm.alarm.slice(0, 8)}`),
      alarm.asset && wording.hasOperator && element("li.for-site", assetLink(alarm.asset, "Go to its asset")),
    ),
  ].filter(Boolean);
}

/** A list of alarms that redraws only those that changed, so that an opened one stays open. */
class AlarmList {
  #shown = new Map();

  constructor(holder, folded, wording) {
    Object.assign(this, { holder, folded, wording });
  }

  show(alarms, store, repaint, standing, buttonsFor = () => []) {
    const before = this.#shown;
    this.#shown = new Map();
    alarms.forEach((alarm, index) => {
      const entry = before.get(alarm.alarm) ?? this.#newEntry(alarm);
      const scene = store.get(`scene/${alarm.scene}`);
      const changed = entry.alarm !== alarm || entry.scene !== scene;
      Object.assign(entry, { alarm, scene, stands: this.wording.hasOperator && standing.has(alarm.alarm) });
      this.#shown.set(alarm.alarm, entry);
      if (this.holder.children[index] !== entry.node)
        this.holder.insertBefore(entry.node, this.holder.children[index] ?? null);
      if (changed) this.#fill(entry);
      if (changed || repaint) this.#paint(entry);
      this.#showSensors(entry);
      setChildren(entry.actions, buttonsFor(alarm));
    });
    while (this.holder.children.length > alarms.length) this.holder.lastChild.remove();
  }

  #newEntry(alarm) {
    // The buttons stay while the rest is redrawn, so that no press is lost.
    const [heading, actions, account, sensors, pictures] = [
      "div.heading",
      "div.actions",
      "div.account",
      "ul.sensors",
      "div.scene",
    ].map((one) => element(one));
    const [summary, now] = [this.folded && element("summary"), element("span")];
    const body = element(
      "div.case",
      element("div", heading, actions, account),
      element("div", sensors, pictures),
    );
    const node = element(this.folded ? "details" : `article.${alarm.kind}`, summary, body);
    const entry = { node, summary, now, heading, account, sensors, pictures, actions };
    entry.node.ontoggle = () => this.#paint(entry);
    return entry;
  }

  /** Every one of them, and while the alarm stands each with its latest value. */
  #showSensors({ sensors, now, alarm, stands }) {
    const toleranceOf = (name) =>
      alarm.symptoms.find(({ sensor, kind }) => sensor === name && LEVEL_KINDS.includes(kind))?.tolerance;
    const latest = (name) => stands && latestOf(name, this.wording.latest(name), toleranceOf(name));
    setChildren(
      sensors,
      alarm.sensors.map((name) =>
        element("li", element("span.name", store.plant.fullName(name)), latest(name)),
      ),
    );
    setChildren(
      now,
      alarm.sensors
        .slice(0, alarm.kind === "source" ? 0 : 1)
        .map(latest)
        .filter(Boolean),
    );
  }

  #fill({ summary, now, heading, account, pictures, alarm, scene }) {
    const advice = alarm.advice && element("p.advice", element("b", "Advice: "), alarm.advice);
    setChildren(heading, [headingOf(alarm, this.wording), advice].filter(Boolean));
    setChildren(account, accountOf(alarm, this.wording));
    pictures.replaceChildren(...(scene?.traces.length ? [readingsOf(alarm, scene, this.wording)] : []));
    if (!this.folded) return;
    const when = element(
      "span.when",
      this.wording.when({ time: alarm.raised_time, cycle: alarm.raised_cycle }),
    );
    const ended = alarm.cleared_cycle !== null && !(this.wording.hasOperator && alarm.state !== "normal");
    const state =
      ended || alarm.state === "normal" ? "cleared" : this.wording.hasOperator ? alarm.state : "standing";
    const words = [
      alarm.severity,
      alarm.accepted ? "accepted" : state,
      ...(alarm.answer?.mode ? ["labelled"] : []),
    ];
    const tags = element(
      "span.tags",
      ...words.flatMap((word) => [" ", tag(word)]),
      ...this.wording.tags(alarm),
    );
    setChildren(summary, [when, element("b", titleOf(alarm)), tags, now]);
  }

  #paint({ node, alarm, scene }) {
    if (!scene || (this.folded && !node.open)) return;
    const marks = {
      onset: scene.onset,
      raised: alarm.raised_cycle,
      runsOn: this.wording.hasOperator,
      cleared: alarm.cleared_cycle,
    };
    drawTraces(node, scene.traces, marks, this.wording);
  }
}
