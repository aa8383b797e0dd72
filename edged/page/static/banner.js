// What the live page's banner says: a tone, a headline and the detail.

const standingIn = (states) => Object.values(states).reduce((sum, number) => sum + number, 0);

/** All that waits for someone, so that the first alarm never speaks for the others. */
function tallyOf(health, { states, cleared }) {
  const standing = standingIn(states);
  const kinds = Object.entries(states).map(([state, number]) => `${count(number)} ${state}`);
  const inCondition = (wanted) =>
    Object.keys(health.sources).filter((name) => health.sources[name].condition === wanted);
  const [down, degraded] = ["down", "degraded"].map(inCondition);
  return [
    standing > 1 && `${plural(standing, "alarm")} stand: ${kinds.join(", ")}.`,
    standing && cleared.length && `${count(cleared.length)} more cleared unacknowledged.`,
    down.length && `Not answering: ${someOf(down, 3)}.`,
    degraded.length && `Partly answering: ${someOf(degraded, 3)}.`,
  ];
}

function alarmVerdict({ standing, now }) {
  const [[first], isAlone] = [standing, standingIn(now.states) === 1];
  const group = now.groups.find(({ alarms }) => alarms.includes(first.alarm));
  const named = first.kind === "process" && first.mode !== "unknown";
  const sure =
    named && (first.answer?.mode ? `Labelled by ${first.answer.by}.` : `${certainty(first.confidence)} sure.`);
  const since = first.raised_time ? `, since ${dateTime(first.raised_time)}` : "";
  const detail = [`Severity ${first.severity}${since}${isAlone ? `, ${first.state}` : ""}.`, sure];
  const isOfPlant = standing.some(({ kind, state }) => kind !== "source" && state !== "shelved");
  const prefix = first.state === "shelved" ? "Shelved: " : first.kind === "source" ? "" : "Alarm: ";
  const tone = isOfPlant ? "alarm" : "warning";
  if (group) return [tone, group.title, `Severity ${group.severity}, since ${dateTime(group.raised_time)}.`];
  return [
    tone,
    `${prefix}${leadOf(first)}${named && !first.isolated ? "probably " : ""}${subjectOf(first)}`,
    ...detail,
  ];
}

const onlyLimits = ({ limits }) => (limits ? "Only limits raise alarms" : "No fault can be found");

/** Null while the monitor is watching the plant. */
function idleVerdict(health, now) {
  const only = onlyLimits(now);
  if (health.state === "suspended")
    return ["busy", "Monitoring is suspended", `The config's suspend condition holds. ${only} meanwhile.`];
  if (!health.learning) return null;
  const left = (health.learning.cycles_needed - health.learning.cycles) * health.config.cycle_seconds;
  const detail = left > 0 ? `About ${duration(left)} to go.` : "Fitting the model.";
  return [
    "busy",
    `Learning the plant: ${percent(health.learning.progress)}`,
    `${detail} ${only} until then.`,
  ];
}

/** The assets that are not being watched, or nothing if all are. */
function idleAssetsOf(site) {
  const counts = ["learning", "suspended"].flatMap((wanted) => {
    const names = site.filter(({ state }) => state === wanted).map(({ name }) => name);
    const isBrief = names.length <= 3 && names.join().length <= 40;
    return names.length
      ? [isBrief ? `${names.join(", ")} (${wanted})` : `${count(names.length)} ${wanted}`]
      : [];
  });
  return counts.length > 0 && `Not monitored: ${counts.join(", ")}.`;
}

/** The same as `idleVerdict` for a site, which is idle only while every asset is. */
function idleSiteVerdict({ health, now, site }) {
  if (site.some(({ state }) => state === "monitoring")) return null;
  const isAll = (wanted) => site.every(({ state }) => state === wanted);
  if (isAll("learning") && health.learning) return idleVerdict({ ...health, state: "learning" }, now);
  return [
    "busy",
    isAll("suspended") ? "Monitoring is suspended" : "No asset is monitored",
    `${onlyLimits(now)} meanwhile.`,
  ];
}

function idleAssetVerdict({ now, asset: { row } }) {
  if (row.state === "monitoring") return null;
  if (row.state === "suspended")
    return [
      "busy",
      "Monitoring is suspended",
      `A suspend condition holds. ${onlyLimits(now)} on it meanwhile.`,
    ];
  const progress = row.progress === null ? "" : `: ${percent(row.progress)}`;
  return ["busy", `Learning${progress}`, `${onlyLimits(now)} on it until then.`];
}

function needVerdict(view) {
  const { health, standing, cleared, asset } = view;
  if (standing.length) return alarmVerdict(view);
  if (cleared.length) {
    const headline = `${plural(cleared.length, "alarm")} cleared, unacknowledged`;
    return ["warning", headline, `${titleOf(cleared[0])}${cleared.length > 1 ? ", and others" : ""}.`];
  }
  const isAiling = asset
    ? asset.row.unread > 0
    : Object.values(health.sources).some(({ condition }) => condition !== "ok");
  return isAiling ? ["warning", "Some sensors cannot be read"] : null;
}

function calmVerdict({ health: { problems, config }, site, asset }) {
  if (problems.length)
    return [
      "warning",
      "No alarm, but the monitor needs attention",
      `${plural(problems.length, "problem")}, listed below.`,
    ];
  if (asset) return ["well", "Well", `No alarm stands on its ${plural(asset.row.sensors, "sensor")}.`];
  const watched = site.filter(({ state }) => state === "monitoring").length;
  if (watched < site.length)
    return [
      "busy",
      `${count(watched)} of ${plural(site.length, "asset")} ${watched > 1 ? "are" : "is"} well`,
      "No alarm stands.",
    ];
  const sought = config.modes ? plural(config.modes, "known failure") : "any change";
  return [
    "well",
    site.length > 1 ? `All ${count(site.length)} assets are well` : "The plant is well",
    `No alarm stands. Watching ${plural(config.sensors, "sensor")} for ${sought}.`,
  ];
}

/** `standing` and `cleared` have the most urgent first. The view has either the `site`'s assets, if any, or one `asset`. */
function verdictOf(view) {
  const { health, now, site, asset } = view;
  if (now.stalled_for) {
    const detail = `No cycle has ended for ${duration(now.stalled_for)}. The plant is not being watched.`;
    return ["lost", "The monitor has stalled", detail];
  }
  const elsewhere =
    now.elsewhere &&
    `Elsewhere on the site: ${plural(now.elsewhere.alarms, "alarm")}, of severity ${now.elsewhere.alarms > 1 ? "up to " : ""}${now.elsewhere.severity}.`;
  if (asset && !asset.row)
    return [
      "warning",
      `There is no asset ${asset.name}`,
      `It may have been renamed or removed. ${elsewhere || ""}`,
    ];
  const need = needVerdict(view);
  const idle = asset
    ? idleAssetVerdict(view)
    : site.length
      ? idleSiteVerdict(view)
      : idleVerdict(health, now);
  const [tone, headline, ...detail] = need ?? idle ?? calmVerdict(view);
  const rest = [...tallyOf(health, now), need && idle && `${idle[1]}.`, idleAssetsOf(site), elsewhere];
  return [
    tone,
    asset ? `${asset.name} · ${headline}` : headline,
    [...detail, ...rest].filter(Boolean).join(" "),
  ];
}
