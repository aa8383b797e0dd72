// The live page: follows the daemon's stream, and says so when it has lost it.

const SILENCE_MS = 5000;
const RETRY_MS = 1500;
const HIDDEN_EVERY_MS = 15000;
const UNREACHABLE = "The daemon or the network may be down.";

let store = new Store();
let latestValues = new Map();
const period = () => store.get("health").config.cycle_seconds;
const stepTime = (step) => (step.time ? dateTime(step.time) : `cycle ${count(step.cycle)}`);

const story = new Story({
  hasOperator: true,
  cycle: "cycle",
  axis: "",
  tick: (cycle, moment) => moment && clockTime(1000 * (moment.time + (cycle - moment.cycle) * period())),
  moment: (moment) => `${dateTime(1000 * moment.time)}, cycle ${count(moment.cycle)}`,
  place: (cycle) => {
    const moment = store.all("fine").findLast((each) => each.cycle <= cycle) ?? store.all("fine")[0];
    return moment
      ? dateTime(1000 * (moment.time + (cycle - moment.cycle) * period()))
      : `cycle ${count(cycle)}`;
  },
  tags: () => [],
  latest: (sensor) => latestValues.get(sensor),
  when: stepTime,
  step: stepTime,
  span: (cycles) => duration(Math.max(cycles, 1) * period()),
  stretch: (first, last) => `over ${duration((last - first + 1) * period())}`,
});

const siteList = new SiteList((number) => story.groups.open(number));
const aim = new Aim();
const controls = new Controls(() => render(), aim);

function budgetText(budget) {
  if (typeof budget === "number") return `${budget} read${budget === 1 ? "" : "s"}`;
  return budget.includes("request") ? budget : `${budget} of bus time`;
}

function sourceRow([name, source]) {
  const missing = Object.entries(source.missing).map(([reason, times]) => `${count(times)} ${reason}`);
  const totals = [source.driver, plural(source.sensors, "sensor"), plural(source.reads, "read"), ...missing];
  const spent = spendingText(source);
  return element(
    "li",
    tag(source.condition),
    element("b", name),
    element("p.quiet", totals.join(" · ")),
    element("p.quiet.spent", spent && `Spent, against reading everything: ${spent}`),
    ...source.outages
      .slice(0, 8)
      .map(({ device, reason }) => element("p", device ? `${device}: ${reason}` : reason)),
  );
}

function showMonitor(health) {
  const { config, broker } = health;
  const blind = health.blind_modes.length
    ? [`No working sensor can see ${someOf(health.blind_modes, 8)}.`]
    : [];
  showProblems([...health.problems, ...blind]);
  setChildren(byId("sources"), Object.entries(health.sources).map(sourceRow));
  showFacts("facts", {
    Budget: `${budgetText(config.budget)} every ${duration(period())}, ${config.method}`,
    "While calm": config.quiet_budget && `${budgetText(config.quiet_budget)} a cycle, on average`,
    "False alarms": `one in ${duration(config.false_alarm_every_cycles * period())} at most, on average`,
    Cycles: `${count(health.cycle)}, with ${plural(health.overruns, "overrun")}`,
    Lateness: `${health.lateness_p99_ms.toFixed(1)} ms at the 99th percentile`,
    Broker:
      broker &&
      `${broker.connected ? "connected" : "not connected"}, ${plural(broker.undelivered, "event")} waiting`,
    Published:
      broker?.bytes_for_everything &&
      `${count(broker.bytes_sent / 1000)} kB, ${percent(broker.bytes_sent / broker.bytes_for_everything)} of publishing every reading`,
    Config: `loaded ${dateTime(config.loaded)}`,
    Running: `${duration(health.uptime_seconds)}, edged ${health.version}`,
  });
}

function regimeText({ sensors, state, states, cycles, accepted }) {
  const taught = accepted ? ", which an operator accepted" : "";
  return `${someOf(sensors, 3)}: state ${state + 1} of ${states}${taught}, for ${duration(Math.max(cycles, 1) * period())}`;
}

function showLearned(health) {
  const { vouched_cycles: vouched, config, refining } = health;
  const beyond = vouched < config.false_alarm_every_cycles;
  const facts = {
    "Data vouch for":
      vouched &&
      `${duration(vouched * period())} between false alarms` +
        (beyond
          ? `; the ${duration(config.false_alarm_every_cycles * period())} asked for is an extrapolation`
          : ""),
    Sharpening: refining && `${percent(refining.progress)} of the first learning is done`,
    "Not yet watched": someOf(health.new_sensors, 5),
    Regime: health.regimes.map(regimeText).join("\n"),
    Context: health.context_is_new
      ? "new: what depends on it is judged leniently while that is learned"
      : store.get("now").has_context && "known",
  };
  showFacts("learned", facts);
  showDrift(health.drift, store.get("now").adapts, "The levels that have moved most.");
  byId("learned-part").hidden = !Object.values(facts).some(Boolean);
}

function showLoad(load) {
  byId("load-part").hidden = !load;
  if (!load) return;
  const rate = (number) => Number(number.toPrecision(2)).toLocaleString("en", { maximumFractionDigits: 6 });
  showFacts("load", {
    Alarms: `${count(load.alarms)} ${load.days < 0.01 ? "so far" : `in ${duration(86400 * load.days)}`}`,
    "A day": `${rate(load.per_day)}; the promise for false ones is ${rate(load.promised_per_day)}`,
    "Accepted as normal": load.accepted_share !== null && percent(load.accepted_share),
    "Most in 10 min": count(load.most_in_10_minutes),
    Stale: `${count(load.stale)} standing for over a day`,
    "Caused most by": load.top_sensors.map(({ sensor, alarms }) => `${sensor} (${count(alarms)})`).join(", "),
  });
}

/** The last `cycles` of a timeline. A young one is stretched, so that it does not huddle at the edge. */
function latestRange(key, cycles, last) {
  const moments = store.all(key).filter(({ cycle }) => cycle > last - cycles);
  const first = Math.min(moments[0]?.cycle ?? last, last - cycles / 4);
  return {
    key,
    label: `Last ${duration(cycles * period())}`,
    moments,
    first,
    last,
    isPresent: key === "fine",
  };
}

const render = () => aim.keep(draw);

function draw() {
  const [health, now, asset] = ["health", "now", "asset"].map((name) => store.get(name));
  const site = store.get("site") ?? [];
  const ids = new Set(now.standing);
  const [standing, cleared] = [now.standing, now.cleared].map((ids) =>
    ids.map((id) => store.get(`alarm/${id}`)),
  );
  const past = store
    .all("alarm")
    .filter(({ alarm }) => !ids.has(alarm) && !now.cleared.includes(alarm))
    .sort((a, b) => b.seq - a.seq);
  latestValues = new Map(store.get("latest"));
  const inGroups = new Set(now.groups.flatMap((group) => group.alarms));
  const isAlone = ({ alarm }) => !inGroups.has(alarm);
  const alone = standing.filter(isAlone);
  document.body.classList.toggle("of-asset", Boolean(asset));
  setText("name", health.monitor);
  announce(...verdictOf({ health, now, standing, cleared, site, asset }));
  siteList.show(site, now.groups);
  if (asset) showAssetSensors(asset, standing, story.wording);
  setText("evidence-note", site.length > 1 ? "of whichever asset is nearest to an alarm" : "");
  placeGroups(standing.length > 0 && !isAlone(standing[0]));
  setText("clock", `as of ${clockTime(health.time)}`);
  const progress = (asset ? asset.row?.progress : health.learning?.progress) ?? null;
  Object.assign(byId("learning"), { hidden: progress === null, value: progress ?? 0 });
  showMonitor(health);
  showLearned(health);
  showLoad(health.alarm_load);
  controls.show(store.get("controls"), store.all("alarm"));
  const listed = [...alone.slice(MOST_OPEN_ALARMS), ...cleared.filter(isAlone), ...past];
  setText(
    "listed-title",
    alone.length > MOST_OPEN_ALARMS ? "More standing alarms, and recent ones" : "Recent alarms",
  );
  setText("listed-note", listed.length ? "" : "None.");
  const ranges = [
    latestRange("fine", now.fine_cycles, health.cycle),
    latestRange("coarse", now.coarse_cycles, health.cycle),
  ];
  const readings = store.get("readings") ?? [];
  const sensors = asset ? asset.sensors.length : health.config.sensors;
  const some = readings.length < sensors ? `of ${plural(readings.length, "sensor")}, ` : "";
  setText("readings-note", `${some}in the band for the present regime`);
  story.show({
    store,
    ranges,
    standing: ids,
    open: alone.slice(0, MOST_OPEN_ALARMS),
    groups: now.groups,
    grouped: [...standing, ...cleared].filter((alarm) => !isAlone(alarm)),
    listed,
    buttonsFor: (alarm) => controls.buttonsFor(alarm),
    drawMore: () => showReadings(readings, story.wording),
  });
}

/** Whichever has the most urgent alarm comes first: the groups, or the alarms that stand alone. */
function placeGroups(first) {
  const [groups, alone] = [byId("groups"), byId("open-alarms")];
  if (first && groups.nextElementSibling !== alone) alone.before(groups);
  if (!first && alone.nextElementSibling !== groups) alone.after(groups);
}

function announce(tone, headline, detail) {
  showVerdict(tone, headline, detail);
  document.title = `${headline} · ${byId("name").textContent}`;
}

function showLost(reason) {
  const since = store.get("health") ? `What is shown dates from ${dateTime(store.get("health").time)}. ` : "";
  aim.keep(() => announce("lost", "No contact with the monitor", `${since}${reason} Trying again.`));
}

/** What was drawn for one address must not pass for another's. */
function leaveView() {
  document.querySelector("main").hidden = true;
  document.body.classList.toggle("of-asset", addressedAsset() !== null);
  announce("busy", addressedAsset() ?? "All assets", "Loading.");
  scrollTo(0, 0);
}

/** Each message of the stream patches the document. Gives the reason why contact was lost, if it was. */
async function follow(signal, heard) {
  const asset = addressedAsset();
  const response = await fetch(asset === null ? "stream" : `stream?${new URLSearchParams({ asset })}`, {
    signal,
  });
  if (!response.ok)
    return response.status === 503 ? (await response.text()).trim() : `It answered ${response.status}.`;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const fresh = new Store();
  let unfinished = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    heard();
    const messages = (unfinished + piece.value).split("\n\n");
    unfinished = messages.pop();
    for (const message of messages) fresh.apply(JSON.parse(message.slice("data:".length)));
    if (!messages.length) continue;
    store = fresh;
    queueMicrotask(render); // Outside this function, a fault in drawing is not taken for one of the network.
    // A browser allows six connections to a host, so a hidden tab only looks in now and then.
    if (document.hidden) return null;
  }
  return UNREACHABLE;
}

async function keepFollowing() {
  for (;;) {
    // A cut cable or a frozen daemon closes nothing, so silence counts as loss.
    const connection = new AbortController();
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => connection.abort(), SILENCE_MS);
    };
    heard();
    const address = location.hash;
    onhashchange = () => connection.abort();
    const reason = await follow(connection.signal, heard).catch(() => UNREACHABLE);
    connection.abort();
    if (location.hash === address) {
      if (reason) showLost(reason);
      await new Promise((resume) => {
        setTimeout(resume, document.hidden ? HIDDEN_EVERY_MS : RETRY_MS);
        onhashchange = document.onvisibilitychange = resume;
      });
    }
    if (location.hash !== address) leaveView();
  }
}

keepFollowing();
